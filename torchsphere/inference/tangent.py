"""The end of the search for the tangent von Mises–Fisher law.

A point's tangent direction swings right round as `loc` passes it. Just behind a point, that
direction is the most likely one, so the supremum is often such a limit, which no climb settles on.
"""

from dataclasses import replace
from functools import partial

from torch import Tensor

from torchsphere.distributions.tangent_von_mises_fisher import TangentVonMisesFisher
from torchsphere.geometry import normalize, tangent_part
from torchsphere.inference.ascent import ascend
from torchsphere.inference.charts import Fixed, Parameters
from torchsphere.inference.likelihood import Likelihood
from torchsphere.inference.polish import Maximum, invert, polish

_NEIGHBOURS, _CLIMBS, _ROUNDS, _MOVES = 24, 4, 40, 8
_GAP_PER_SPREAD, _LEAST_GAP = 1e-7, 1e-11
_SAME_HEIGHT = 1e-4


def search_among_points(free: Likelihood, found: Parameters) -> Maximum:
    """Try the limits at the points nearest to `found`, and the smooth peaks between them."""
    data = free.data
    gap = max(_GAP_PER_SPREAD * data.spread, _LEAST_GAP)
    charts = {**free.family.charts, "loc": Fixed()}
    pinned = Likelihood(
        replace(free.family, law=partial(_behind, gap), charts=charts, smooth=True), data
    )

    best, height = found, float(free.value(found))
    for _ in range(_MOVES):
        chords = (data.points - best["loc"]).norm(dim=-1)
        nearest = data.points[chords.topk(min(_NEIGHBOURS, len(data)), largest=False).indices]
        limit = _climb(pinned, _relocated(best, nearest))
        between = _climb(free, _relocated(best, normalize(nearest + nearest.roll(1, 0))))
        if free.value(between) > free.value(found):
            found = between
        limit_height, smooth_height = float(pinned.value(limit)), float(free.value(found))
        on_point = limit_height > smooth_height - _SAME_HEIGHT
        best, previous, height = (
            limit if on_point else found,
            height,
            max(limit_height, smooth_height),
        )
        if height < previous + _SAME_HEIGHT:
            break
    if not on_point:
        return polish(free, best)

    top = polish(pinned, best)
    point, tangent = top.parameters["loc"], top.parameters["tangent"]
    loc = _step_back(gap, point, tangent)
    at = {**top.parameters, "loc": loc, "tangent": tangent_part(tangent, loc)}
    # That point's own score is unbounded, and says nothing about how well `loc` is known.
    others = data.without((data.points - point).norm(dim=-1) <= gap)
    information = Likelihood(free.family, others).score_information(at) * len(data) / len(others)
    return Maximum(at, invert(information)[0], top.converged, on_point=True)


def _climb(likelihood: Likelihood, starts: Parameters) -> Parameters:
    return likelihood.best(ascend(likelihood, likelihood.best(starts, _CLIMBS), _ROUNDS), 1)


def _relocated(parameters: Parameters, locs: Tensor) -> Parameters:
    return {
        "loc": locs,
        "concentration": parameters["concentration"].expand(len(locs)),
        "tangent": tangent_part(parameters["tangent"], locs),
    }


def _behind(
    gap: float, loc: Tensor, concentration: Tensor, tangent: Tensor, validate_args: bool
) -> TangentVonMisesFisher:
    loc = _step_back(gap, loc, tangent)
    return TangentVonMisesFisher(loc, concentration, tangent, validate_args)


def _step_back(gap: float, point: Tensor, tangent: Tensor) -> Tensor:
    return normalize(point - gap * normalize(tangent))
