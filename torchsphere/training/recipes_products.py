"""What the plan does for products and for axes: the kind of model, and its default recipe."""

from typing import Any

from torchsphere.constraints import Product
from torchsphere.errors import InputError
from torchsphere.flows.specs import FlowSpec, ProductSpec
from torchsphere.schema import validated
from torchsphere.training.config import Config
from torchsphere.training.data import SplitData
from torchsphere.training.recipes import Recipe


def with_the_space_of_the_data(config: Config, data: SplitData | None) -> Config:
    """The config with a product's factors, and with the symmetry of axes."""
    model: Any = config.model
    if isinstance(model, ProductSpec) or (data is not None and data.is_product):
        _require_keys_that_suit_a_product(config)
        return _for_a_product(config, data)
    if data is not None and data.source.axial and model.antipodal is None:
        return config.model_copy(update={"model": model.model_copy(update={"antipodal": True})})
    return config


def _require_keys_that_suit_a_product(config: Config) -> None:
    model, stages = config.model, config.descents()
    if not isinstance(model, (FlowSpec, ProductSpec)):
        raise InputError(
            f"model.kind: {model.kind} is for one sphere, and these data are a product"
        )
    unsuited = {
        "model.base": isinstance(model, FlowSpec) and model.base != "uniform",
        "start": config.start,
        "growth": config.growth.rounds,
        "smoothing": any(stage.smoothing for stage in stages),
        "a stage's layers": any(stage.layers is not None for stage in stages),
    }
    for key in filter(unsuited.get, unsuited):
        raise InputError(f"{key} is for one sphere, and this model is a product")


def _for_a_product(config: Config, data: SplitData | None) -> Config:
    keys = config.model.model_fields_set & ProductSpec.model_fields.keys() - {"kind"}
    values = {key: getattr(config.model, key) for key in keys}
    if values.get("layers") == "auto":
        del values["layers"]
    update: dict[str, Any] = {}
    if data is not None:
        factors = tuple(data.source.spaces)
        if (values.get("factors") or factors) != factors:
            raise InputError(f"model.factors is {values['factors']}, but the data's are {factors}")
        values["factors"] = factors
        if values.get("antipodal") is None:
            values["antipodal"] = tuple(data.source.axes)
    elif config.target and values.get("factors") and "dim" not in config.target.model_fields_set:
        update["target"] = config.target.model_copy(update={"dim": Product(values["factors"]).dim})
    return config.model_copy(update=update | {"model": validated(ProductSpec, values, "model")})


def product_or_axial_recipe(data: SplitData) -> Recipe | None:
    if data.is_product:
        return _product_recipe(data)
    return _axial_recipe(data) if data.source.axial and not data.context else None


def _product_recipe(data: SplitData) -> Recipe:
    n, factors = len(data.train), data.source.spaces
    training = {
        "steps": min(3000, 500 + n // 2),
        "batch_size": 256 if n < 20_000 else 512,
        "weight_decay": min(1.0, 400 / n),
        "jitter": 0.03,
        "final_jitter": 0.003,
    }
    model: dict[str, Any] = {"layers": None}
    if factors.count(2) > 2:
        model |= {"passes": 2, "bins": 4}
    return Recipe(f"a product of {len(factors)} factors, each given those before", model, training)


def _axial_recipe(data: SplitData) -> Recipe:
    n = len(data.train)
    stages = [{"layers": [{"spline": 4}], "steps": 300, "learning_rate": 0.01}]
    if n >= 1000:
        stages.append({"layers": [{"spline": 128}], "steps": 1500})
    reason = "axes: an angular Gaussian, then odd splines where they pay"
    return Recipe(reason, {"layers": ["dense"]}, {"steps": 300, "keep": "last"}, stages)
