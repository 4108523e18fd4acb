"""The default on S¹ and S² without a context, sized to the data."""

import math
from collections.abc import Sequence
from typing import Any

from torch import Tensor

from torchsphere.inference.result import FitResult
from torchsphere.sphere.geometry import log_surface_area
from torchsphere.support import limits
from torchsphere.training.planning.closed_forms import FITTED_ROWS, LAYERS, converged_fits
from torchsphere.training.planning.recipe import Recipe
from torchsphere.training.planning.smoothing_choice import Choice, choose_smoothing
from torchsphere.training.rows.data import SplitData

_FIRST_FORMS = ("vmf", "cauchy", "acg")
_OTHER_FORMS = {
    # On the circle the rest are these again, or have no closed transport.
    2: ("mobius-vmf", "isotropic-scaled-vmf", "two-axis-scaled-vmf"),
    3: tuple(name for name in LAYERS if name not in _FIRST_FORMS),
}
_COMPARED_ROWS = 2000
_HOPELESS_NATS = 1.0  # no closed form makes up so much on the simplest ones
_AGAINST_CHANCE = 3.0  # nats over all rows: some model always gains a little on uniform data
_TRUSTED_VALIDATION_ROWS = 400


def narrow_recipe(data: SplitData, floor: float) -> Recipe:
    n = len(data.train)
    if n > limits.SMOOTHED_ROWS:
        reason = "with so many rows, a deep flow needs no smoothing"
        return Recipe(reason, {"layers": 1}, {"steps": 0}, _stages(data, n / 8))
    points = data.all_training_points()
    choice = choose_smoothing(points, floor)
    sample = points[:_COMPARED_ROWS]
    fits = converged_fits(_FIRST_FORMS, sample)
    if _advantage(choice, _best(fits, sample), sample) < _HOPELESS_NATS and n <= 2 * FITTED_ROWS:
        fits += converged_fits(_OTHER_FORMS[data.dim], sample)
    best = _best(fits, sample)

    training: dict[str, Any] = {"steps": 0}
    if choice is not None:
        training["smoothing"] = choice.scales
    if choice is not None and (gain := _advantage(choice, best, sample)) > 0.01 + 2 / n:
        rival = f"the {best.model} model" if best else "the uniform law"
        reason = f"in cross-validation a smoothed flow gains {gain:.2f} nats a row on {rival}"
        # The conformal map brings a small region up to the whole sphere, and bends no shape.
        start = "cauchy" if any(result.model == "cauchy" for result in fits) else None
        stages = _stages(data, choice.features)
    else:
        start = best.model if best else None
        name = f"the {start} model" if best else "the uniform law"
        reason = f"cross-validation supports nothing richer than {name}"
        trusted = len(data.validation) >= _TRUSTED_VALIDATION_ROWS
        stages = [{"layers": 32, "steps": 600, "learning_rate": 0.003}] if trusted else []
    # One spline layer starts as the identity.
    return Recipe(reason, {"layers": LAYERS[start] if start else 1}, training, stages, start)


def _stages(data: SplitData, features: float) -> list[dict[str, Any]]:
    """Splines for the large moves, then on S² local layers about as fine as the bumps."""
    depth = min(256, 16 * 2 ** math.ceil(math.log2(1 + features / 8)))
    splines: dict[str, Any] = {"layers": depth, "steps": 1500}
    if data.dim == 2:  # a curve shows every ripple that the noise of small batches leaves
        splines = {"layers": depth // 4, "steps": 1000, "batch_size": 8192, "learning_rate": 0.01}
    if len(data.validation) < _TRUSTED_VALIDATION_ROWS:
        splines["keep"] = "last"  # cross-validation has judged it, on far more rows
    if data.dim != 3 or features < 30:
        return [splines]
    passes, steps = (100, 400) if features < 300 else (200, 800) if features < 8000 else (300, 1000)
    layers = [{"local": passes, "grid": [2, round(math.sqrt(min(features, 3000 + features / 24)))]}]
    local = {"layers": layers, "steps": steps, "batch_size": 4096, "learning_rate": 0.012}
    return [splines, local | {"penalty": 0.3, "validate_every": 100}]


def _optimism(result: FitResult) -> float:
    """By how much a row's fitted log-likelihood exceeds a new row's, as AICc has it."""
    return result.n_parameters / max(1, result.n_points - result.n_parameters - 1)


def _best(fits: Sequence[FitResult], points: Tensor) -> FitResult | None:
    """None stands for the uniform law."""

    def score(result: FitResult | None) -> float:
        if result is None:
            return _AGAINST_CHANCE / len(points) - log_surface_area(points.shape[1])
        return result.log_likelihood / len(points) - _optimism(result)

    return max([None, *fits], key=score)


def _advantage(choice: Choice | None, rival: FitResult | None, points: Tensor) -> float:
    """Of smoothing over a closed form, in nats for each held-out point."""
    if choice is None:
        return 0.0
    if rival is None:
        return float(choice.log_probs.mean()) + log_surface_area(points.shape[1])
    return float((choice.log_probs - rival().log_prob(choice.held_out)).mean()) + _optimism(rival)
