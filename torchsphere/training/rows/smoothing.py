"""Noise about each training row, so that a flow learns the density and not the rows.

The noise follows Student's law in the stereographic plane that touches the sphere at the row.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchsphere.sphere.geometry import tangent_part
from torchsphere.sphere.neighbours import neighbour_chords
from torchsphere.training.config import Scale


def first_occurrences(points: Tensor) -> tuple[Tensor, Tensor]:
    """The row at which each distinct point first occurs, in order, and for each row, its point."""
    # A projection tells the points apart, and sorts far faster than whole rows.
    keys = sum(math.sin(k) * column for k, column in enumerate(points.numpy().T, 1))
    _, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return torch.from_numpy(firsts[order]), torch.from_numpy(np.argsort(order)[inverse])


def chords(centres: Tensor, distinct: Tensor, ranks: Sequence[int]) -> dict[int, Tensor]:
    """For each rank, the chord from each centre to that neighbour among `distinct`, its own set."""
    return dict(zip(ranks, neighbour_chords(distinct, ranks, of=centres), strict=True))


def widths(scale: Scale, chord: Tensor) -> Tensor:
    return scale.multiplier * chord + scale.floor


def noise_log_density(squared_chord: Tensor, width: Tensor, tails: float, dim: int) -> Tensor:
    """On the sphere, at this distance from the row."""
    d, far = dim - 1, (1 - squared_chord / 4).clamp(min=1e-7)
    constant = math.lgamma((tails + d) / 2) - math.lgamma(tails / 2)
    constant -= d / 2 * math.log(tails * math.pi)
    falling = (tails + d) / 2 * torch.log1p(squared_chord / (tails * far * width.square()))
    return constant - d * (width * far).log() - falling


class Smoother:
    """Draws the noise of any scales about the training rows; it searches for each rank once."""

    def __init__(self, points: Tensor) -> None:
        self._points = points
        self._chords: dict[int, Tensor] = {}

    def __call__(
        self,
        points: Tensor,
        positions: NDArray[np.int64],
        scales: Sequence[Scale],
        random: np.random.Generator,
    ) -> Tensor:
        if missing := sorted({scale.neighbours for scale in scales} - self._chords.keys()):
            distinct = self._points[first_occurrences(self._points)[0]]
            self._chords |= chords(self._points, distinct, missing)
        shares = np.array([scale.share for scale in scales])
        chosen = random.choice(len(scales), len(points), p=shares / shares.sum())
        all_widths = [widths(scale, self._chords[scale.neighbours][positions]) for scale in scales]
        width = np.stack(all_widths)[chosen, np.arange(len(points))]
        tails = np.array([scale.tails for scale in scales])[chosen]
        length = torch.from_numpy(width * np.sqrt(tails / random.chisquare(tails)))
        normal = torch.from_numpy(random.standard_normal(points.shape))
        step = length[:, None] * tangent_part(normal, points)
        quarter = step.square().sum(-1, keepdim=True) / 4
        return ((1 - quarter) * points + step) / (1 + quarter)
