"""Highest-density regions, measured by the log-densities of a distribution's own draws.

The draws are along the first dimension of `heights`, and the batch along the others.
"""

import math
from typing import Any

import torch
from torch import Tensor

from torchsphere.sphere.parameters import narrow, widen
from torchsphere.support.errors import InputError

_LEAST_DRAWS_ON_A_SIDE = 10
_CHUNK_NUMBERS = 2**20


def count_denser(heights: Tensor, thresholds: Tensor) -> Tensor:
    """Count the draws above each threshold. The batch broadcasts against their last dimensions."""
    split = thresholds.dim() - (heights.dim() - 1)
    count, batch = math.prod(thresholds.shape[:split]), thresholds.shape[split:]
    ordered = heights.movedim(0, -1).sort(-1).values.expand(*batch, -1).to(thresholds.dtype)
    wanted = thresholds.reshape(count, *batch).movedim(0, -1)
    below = torch.searchsorted(ordered.contiguous(), wanted.contiguous(), right=True)
    return (len(heights) - below).movedim(-1, 0).reshape(thresholds.shape)


def read_levels(level: Any, samples: int) -> Tensor:
    """Return `level` as a float64 tensor of probabilities that so many draws can resolve."""
    try:
        levels = torch.as_tensor(level, dtype=torch.float64, device="cpu")
    except (TypeError, ValueError):
        raise InputError(f"level must be a number or a list of them, not {level!r}") from None
    if not (levels.numel() and ((levels > 0) & (levels < 1)).all()):
        raise InputError(f"level must lie between 0 and 1, as 0.9 does, not {levels.tolist()}")
    needed = round(_LEAST_DRAWS_ON_A_SIDE / float(torch.minimum(levels, 1 - levels).min()))
    if samples < needed:
        raise InputError(f"the level {levels.tolist()} needs samples={needed} or more")
    return levels


def areas_and_errors(heights: Tensor, levels: Tensor) -> tuple[Tensor, Tensor]:
    """Return the areas E[1{f > t}/f] and their standard errors, as `[*levels, *batch]`."""
    columns = heights.flatten(1) if heights.dim() > 1 else heights.unsqueeze(1)
    parts = []
    for chunk in columns.split(max(1, _CHUNK_NUMBERS // len(heights)), 1):
        ordered = widen(chunk.T.sort(descending=True).values)
        parts.append(torch.stack([_area(ordered, p) for p in levels.flatten().tolist()], 1))
    both = narrow(torch.cat(parts, -1), heights).view(2, *levels.shape, *heights.shape[1:])
    if not ((both[0] >= torch.finfo(both.dtype).tiny) & both[0].isfinite()).all():
        raise InputError(
            f"the area is out of the range of {both.dtype}: in high dimension, areas underflow"
        )
    return both[0], both[1]


def _area(ordered: Tensor, level: float) -> Tensor:
    """Taking the densest draws by rank gives a flat density its share of the area too."""
    samples = ordered.shape[-1]
    inside = ordered[:, : math.ceil(level * samples)]
    # An area is t⁻¹(level + E[(t/f − 1)·1{f > t}]). To first order, an error in t leaves that
    # unchanged, so the spread of these terms is the whole error.
    terms = (inside[:, -1:] - inside).expm1()
    mean = terms.sum(-1) / samples
    variance = (terms.square().sum(-1) / samples - mean.square()).clamp(min=0)
    return torch.stack([level + mean, (variance / samples).sqrt()]) * (-inside[:, -1]).exp()
