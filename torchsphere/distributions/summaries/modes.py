"""The highest point of a density: the best of its even points, and then a climb from there.

A flow is climbed in its base, where a peak of any width or shape is about as wide as the sphere.
"""

import math

import torch
from torch import Tensor

from torchsphere.distributions.summaries.lattice import (
    Lattice,
    cube_points,
    joined,
    nearest_images,
    space_of,
)
from torchsphere.sphere.constraints import Product
from torchsphere.sphere.geometry import assemble
from torchsphere.support.constants import is_traced

_POINTS, _MOST_IN_A_BATCH, _MOST_POINTS, _FOR_UNITS = 150, 1024, 4096, 16
# Along a ring many ripples are nearly equally high, so a sixth of the points start a climb.
_POINTS_FOR_A_START, _MOST_STARTS, _THINNING = 6, 32, 3
# These are for each degree of freedom: the trials about one start, and the fewest in a round.
_TRIALS, _LEAST_TRIALS = 3, 10
# These are for two degrees of freedom, and the window is in steps of the lattice.
_ROUNDS, _FIRST_WINDOW, _SHRINKING = 3, 0.6, 0.45
_MOST_SEARCHED = 4  # With more degrees of freedom, following the slope costs less.
_SLOPE_ROUNDS, _STRIDES = 16, (0.1, 0.3, 0.6, 1.0, 1.7, 4.0)


def mode(lattice: Lattice) -> Tensor:
    count = lattice.count(None, _POINTS, _MOST_IN_A_BATCH if lattice.batch_shape else _MOST_POINTS)
    starts = min(_MOST_STARTS, count // _POINTS_FOR_A_START)
    best: tuple[Tensor, Tensor] | None = None
    for y, _ in lattice.in_base(count):
        y, heights = _highest(y, lattice.heights(y), starts)
        if best is not None:
            y, heights = _highest(torch.cat([best[0], y]), torch.cat([best[1], heights]), starts)
        best = y, heights
    y, _ = _highest(*climb(lattice, y, heights, count, race=True), 1)
    return standard_image(lattice, lattice.image(y)[0])


def standard_image(lattice: Lattice, x: Tensor) -> Tensor:
    """Of the rotations that a group makes one pose, return that with the smallest angle."""
    if (group := lattice.distribution._group) is None:
        return x
    return nearest_images(x, torch.eye(1, 4, dtype=x.dtype, device=x.device)[0], group)


def climb(
    lattice: Lattice, y: Tensor, heights: Tensor, count: int, *, race: bool
) -> tuple[Tensor, Tensor]:
    """Move each of the base's points `[starts, *batch, dim]` to the top of its own peak.

    In a `race`, the lower ones drop out round by round.
    """
    units = y.new_ones(y.shape[-1])
    if 1 in lattice.space.sizes:
        units = units_of(lattice.space, joined([y for y, _ in lattice.in_base(_FOR_UNITS)]))
    # Among `count` even points, this is the distance from one to the next.
    log_cell = -lattice.base.log_prob(y) - units.log().sum(-1) - math.log(count)
    step = (log_cell / lattice.freedom).exp().clamp(max=1).unsqueeze(-1).to(y.dtype)
    # A batch in float32 is a prediction, which wants speed, and anything else wants digits.
    is_quick = len(lattice.batch_shape) > 0 and y.dtype != torch.float64
    if lattice.freedom <= _MOST_SEARCHED:
        rounds = math.ceil(_ROUNDS * max(2, lattice.freedom) / 2) * (1 if is_quick else 6)
    else:
        rounds = _SLOPE_ROUNDS * (1 if is_quick else 2)
    before = y
    for done in range(rounds):
        if lattice.freedom <= _MOST_SEARCHED:
            y, heights = _search(lattice, y, heights, _FIRST_WINDOW * step * units, done)
            step = step * _SHRINKING ** (2 / max(2, lattice.freedom))
        else:
            before, (y, heights, step) = y, _ascend(lattice, y, before, heights, step, units)
        if race and len(y) > 1:
            state = torch.cat([y, before, step], -1)
            state, heights = _highest(state, heights, math.ceil(len(y) / _THINNING))
            y, before, step = state.split([y.shape[-1], y.shape[-1], 1], -1)
    return y, heights


def _search(
    lattice: Lattice, y: Tensor, heights: Tensor, reach: Tensor, copy: int
) -> tuple[Tensor, Tensor]:
    """Try a small lattice about each point."""
    space = space_of(lattice.base)
    count = max(2, lattice.freedom) * max(_TRIALS, _LEAST_TRIALS // len(y))
    window = (2 * cube_points(lattice.freedom, count, copy)[:, :-1] - 1).to(y.dtype).to(y.device)
    frame, centres = reach * _tangents(space, y), y
    for rows in lattice.runs(count, len(y)):
        trials = centres
        for move, tangent in zip(window[rows.start : rows.stop].T, frame, strict=True):
            trials = torch.addcmul(trials, move.view(-1, *[1] * y.dim()), tangent)
        trials = space.confine(trials)
        y, heights, _ = _better(y, heights, trials, lattice.heights(trials))
    return y, heights


def _ascend(
    lattice: Lattice, y: Tensor, before: Tensor, heights: Tensor, step: Tensor, units: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Try several strides up the slope, and return the next step with the points and heights."""
    space, strides = space_of(lattice.base), y.new_tensor(_STRIDES).view(-1, *[1] * y.dim())
    slope = units * _slope(lattice, space, y, step * units)
    uphill = step * units * torch.nn.functional.normalize(slope, dim=-1)
    trials = space.confine(y + strides * uphill)
    y, heights, best = _better(y, heights, trials, lattice.in_runs(lattice.heights, trials))
    # Going on along the last two steps cuts across the zigzag of a ridge.
    trials = space.confine(y + strides * (y - before))
    y, heights, _ = _better(y, heights, trials, lattice.in_runs(lattice.heights, trials))
    return y, heights, (step * strides.flatten()[best].unsqueeze(-1)).clamp(1e-9, 1)


def _slope(lattice: Lattice, space: Product, y: Tensor, step: Tensor) -> Tensor:
    def heights(y: Tensor) -> Tensor:
        return lattice.heights(space.confine(y))

    # An exported program has no autograd. With it, a product's networks would measure these points.
    if is_traced() or len(space.sizes) > 1:
        axes = torch.eye(space.dim, dtype=y.dtype, device=y.device)
        moves = 0.1 * step * torch.cat([axes, -axes]).view(2, space.dim, *[1] * (y.dim() - 1), -1)
        ahead, behind = lattice.in_runs(heights, (y + moves).flatten(0, 1)).unflatten(0, (2, -1))
        return (ahead - behind).movedim(0, -1) / step
    if torch.is_inference_mode_enabled():  # There only torch.func can differentiate.
        with torch.inference_mode(False):
            return torch.func.grad(lambda y: heights(y).sum())(y.clone()).nan_to_num(0, 0, 0)
    with torch.enable_grad():
        total = heights(y := y.detach().requires_grad_()).sum()
        if not total.requires_grad:
            return torch.zeros_like(y)
        (slope,) = torch.autograd.grad(total, y, allow_unused=True, materialize_grads=True)
    return slope.nan_to_num(0, 0, 0)


def _tangents(space: Product, y: Tensor) -> Tensor:
    """Return orthonormal tangents at y, along a new first dimension."""
    sizes = [max(1, size - 1) for size in space.sizes]
    axes = torch.eye(sum(sizes), dtype=y.dtype, device=y.device)
    columns = axes.view(len(axes), *[1] * (y.dim() - 1), -1).split(sizes, -1)
    parts = [
        own.expand(-1, *x.shape) if x.shape[-1] == 1 else assemble(x, x.new_zeros(()), own)
        for x, own in zip(space.split(y), columns, strict=True)
    ]
    return torch.cat(parts, -1)


def _better(
    y: Tensor, heights: Tensor, trials: Tensor, trial_heights: Tensor
) -> tuple[Tensor, Tensor, Tensor]:
    """Return the best of y and its trials, its height, and which trial it is, or else 0."""
    top, best = trial_heights.max(0)
    trial = trials.gather(0, best[None, ..., None].expand(1, *y.shape))[0]
    higher = top > heights
    return torch.where(higher.unsqueeze(-1), trial, y), torch.maximum(top, heights), best * higher


def _highest(y: Tensor, heights: Tensor, count: int) -> tuple[Tensor, Tensor]:
    if count == 1:
        top, rows = heights.max(0, keepdim=True)
    else:
        top, rows = heights.topk(min(count, len(heights)), 0)
    return y.gather(0, rows.unsqueeze(-1).expand(*rows.shape, y.shape[-1])), top


def units_of(space: Product, x: Tensor) -> Tensor:
    """Return a length for each coordinate: 1 on a sphere, and for a real, the spread of x."""
    parts = [
        part.std(0).clamp(min=1e-30) if part.shape[-1] == 1 else torch.ones_like(part[0])
        for part in space.split(x)
    ]
    return torch.cat(parts, -1)
