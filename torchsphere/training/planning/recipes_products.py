"""What the plan does for products and for axes: the kind of model, and its default recipe."""

from typing import Any

from torchsphere.models.specs import FlowSpec, ProductSpec
from torchsphere.sphere.constraints import REAL, Product
from torchsphere.support.errors import InputError
from torchsphere.support.schema import validated
from torchsphere.training.config import Config
from torchsphere.training.planning.recipe import Recipe
from torchsphere.training.planning.smoothing_choice import choose_smoothing
from torchsphere.training.rows.data import SplitData

_MANY_ROWS = 20_000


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


def product_recipe(data: SplitData) -> Recipe:
    n, factors = len(data.train), data.source.spaces
    training = {
        "steps": min(3000, 500 + n // 2),
        "batch_size": 256 if n < _MANY_ROWS else 512,
        "weight_decay": round(min(1.0, 250 / n), 4),
    }
    if data.context:
        training |= {"jitter": 0.03, "final_jitter": 0.003}
    elif n < _MANY_ROWS:
        training["blend"] = 0.45
    counts = [min(4 if factor == 2 else 16, 2 + n // 1000) for factor in factors]
    if factors[0] != 2 and not data.context:
        counts[0] = min(128, 2 + n // 150)
    layers = [None if f == REAL else count for f, count in zip(factors, counts, strict=True)]
    model: dict[str, Any] = {"layers": layers}
    if n < 300:
        model["hidden"] = [16]
    if factors.count(2) > 2:
        model |= {"passes": 2, "bins": 4}
    return Recipe(f"a product of {len(factors)} factors, each given those before", model, training)


def axial_recipe(data: SplitData, floor: float) -> Recipe:
    n = len(data.train)
    # The angular Gaussian is fitted at the start.
    training: dict[str, Any] = {"steps": 0}
    if n < _MANY_ROWS and (choice := choose_smoothing(data.all_training_points(), floor)):
        training["smoothing"] = choice.scales
    stage: dict[str, Any] = {"layers": [{"spline": 4}], "steps": 300, "freeze": False}
    if n >= 1000:
        stage = {"layers": [{"spline": min(384, n // 50)}], "learning_rate": 0.03}
        stage |= {"steps": 1000} if n < _MANY_ROWS else {"steps": 3000, "validate_every": 250}
    reason = "axes: an angular Gaussian, then odd splines where they pay"
    return Recipe(reason, {"layers": ["dense"], "bins": 4}, training, [stage])
