"""The default model above dim 3, and with a context."""

import math
from typing import Any

from torchsphere.models.blocks.coupling import LONGEST_DENSE
from torchsphere.training.planning.recipe import Recipe
from torchsphere.training.rows.data import SplitData

_LONGEST_WHITENED = 1024  # beyond it a full matrix is too slow, and a low rank stands in
_LONGEST_SPLINED = 16
_JUDGING_ROWS = 30
_ROWS_PER_COORDINATE = 100  # with so many, couplings pay even if no validation rows stop them
_MANY_ROWS, _DEEP_ROWS = 20_000, 80_000
_EMBEDDING_WIDTH, _EMBEDDING_ROWS = 32, 2000


def wide_recipe(data: SplitData) -> Recipe | None:
    """None leaves `layers: auto` to the model's own default."""
    if data.context:
        return _wide_head(data) if data.dim > 3 else _narrow_head(data)
    return _density(data)


def _density(data: SplitData) -> Recipe:
    n, dim, layers = len(data.train), data.dim, _linear_layers(data)
    start = "the angular Gaussian" if dim <= _LONGEST_WHITENED else "a scaling of low rank"
    # The angular Gaussian is fitted at the start, and has only to settle with a Cauchy layer.
    steps = 0 if layers == ["dense"] else 600 if dim <= 128 else 150
    has_rows, stages = n >= _ROWS_PER_COORDINATE * dim, []
    if dim <= _LONGEST_SPLINED and (has_rows or len(data.validation) >= _JUDGING_ROWS / 3):
        splines = {"layers": [{"spline": 32}], "freeze": False, **_descent(1000, 512, 0.02)}
        stages.append(splines | {"validate_every": 20})
    if has_rows or len(data.validation) >= _JUDGING_ROWS:
        stages.append(_coupling_stage(n, dim))
    if not stages:
        reason = f"with so few rows to train or to validate on, the flow stays near {start}"
        return Recipe(reason, {"layers": layers}, _descent(min(steps, n // dim), 512, 0.01))
    reason = f"the flow starts at {start}, and keeps more layers if they pay"
    training = _descent(steps, 512, 0.01 if "dense" in layers else 0.02)
    return Recipe(reason, {"layers": layers}, training, stages)


def _coupling_stage(n: int, dim: int) -> dict[str, Any]:
    block, batch = _couplings(n, dim), 512 if n >= _MANY_ROWS else 256
    # The longer the vectors, the sooner a network knows the rows by heart.
    steps = _steps(n, batch, epochs=8 * max(1, 64 / dim), least=40, most=2000)
    # Their learning rate would undo splines.
    stage = {"layers": [block], "freeze": dim <= _LONGEST_SPLINED or not block["dense"]}
    return stage | _descent(steps, batch, 0.08) | {"weight_decay": round(min(0.2, 20 / steps), 4)}


def _wide_head(data: SplitData) -> Recipe | None:
    n, dim = len(data.train), data.dim
    if n < max(_DEEP_ROWS, _ROWS_PER_COORDINATE * dim):
        return None
    layers = [_couplings(n, dim), _scaling(dim), "cauchy"]
    steps = _steps(n, 512, epochs=8 * max(1, 64 / dim), least=1000, most=3000)
    training = _descent(steps, 512, 0.04) | {"weight_decay": 0.02}
    return Recipe("the rows support couplings that read the context", {"layers": layers}, training)


def _narrow_head(data: SplitData) -> Recipe | None:
    n = len(data.train)
    # A mixture has no `rsample`, which a flow on columns of a file must keep.
    if data.rows.embeddings is None or data.context < _EMBEDDING_WIDTH or n < _EMBEDDING_ROWS:
        return None
    laws = min(512 if data.dim == 3 else 64, 2 ** int(math.log2(n / 64)))
    mixture = {"kind": "mixture", "components": [{"vmf": laws, "shared": True}]}
    layers: list[Any] = [{"spline": 64, "shared": True}]
    if data.dim == 3 and n >= _MANY_ROWS:
        layers.insert(0, {"local": 96, "grid": [4, min(64, round(math.sqrt(n) / 8))]})
    model = {"layers": layers, "base": mixture | {"conditional": True, "hidden": [256, 256]}}
    training = _descent(_steps(n, 512, epochs=5, least=200, most=3000), 512, 0.01)
    reason = "the context weighs the laws of a mixture, under layers that all examples share"
    # With less decay or more epochs the NLL still falls, but the regions cover too little.
    return Recipe(reason, model, training | {"weight_decay": 0.25, "penalty": 6.0})


def _scaling(dim: int) -> str:
    return "dense" if dim <= _LONGEST_WHITENED else "scaling"


def _linear_layers(data: SplitData) -> list[Any]:
    """A Cauchy layer centres the points, if their mean is well beyond chance."""
    points = data.head(data.train)[0]
    has_mean = len(points) * float(points.mean(0).square().sum()) > 2 + 8 / math.sqrt(data.dim)
    return [_scaling(data.dim), *(["cauchy"] if has_mean else [])]


def _couplings(n: int, dim: int) -> dict[str, Any]:
    count, width = (8, 256) if n >= _DEEP_ROWS else (4, 128 if n >= 1000 else 64)
    dense = dim <= LONGEST_DENSE and n >= 8 * dim**2
    return {"coupling": count, "hidden": [min(width, 16 * dim)] * 2, "dense": dense}


def _steps(n: int, batch: int, epochs: float, least: int, most: int) -> int:
    return max(least, min(most, round(epochs * max(1, n / batch))))


def _descent(steps: int, batch: int, rate: float) -> dict[str, Any]:
    looks = max(2, steps // (20 if steps < 1000 else 10))
    return {"steps": steps, "batch_size": batch, "learning_rate": rate, "validate_every": looks}
