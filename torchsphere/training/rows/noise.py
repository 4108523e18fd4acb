"""Noise on the training rows, so that a flow learns the density and not the rows."""

import math
from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from torchsphere.models.estimates.kernels import StudentKernels
from torchsphere.sphere.constraints import Product
from torchsphere.sphere.neighbours import nearest, neighbour_chords
from torchsphere.training.config import DescentConfig, Scale
from torchsphere.training.rows.splits import Indices

Rows = Callable[[], Tensor]
_BLENDED_NEIGHBOURS = 10


def first_occurrences(points: Tensor) -> tuple[Tensor, Tensor]:
    """The row at which each distinct point first occurs, in order, and for each row, its point."""
    # A projection tells the points apart, and sorts far faster than whole rows.
    keys = sum(math.sin(k) * column for k, column in enumerate(points.numpy().T, 1))
    _, firsts, inverse = np.unique(keys, return_index=True, return_inverse=True)
    order = np.argsort(firsts)
    return torch.from_numpy(firsts[order]), torch.from_numpy(np.argsort(order)[inverse])


def student_estimate(
    points: Tensor, scales: Sequence[Scale], neighbours: Tensor | None = None
) -> StudentKernels:
    """The kernel estimate that smoothing draws from. `neighbours` set its widths."""
    neighbours = points if neighbours is None else neighbours
    distinct = neighbours[first_occurrences(neighbours)[0]]
    chords = neighbour_chords(distinct, [scale.neighbours for scale in scales], of=points)
    widths = torch.stack([scale.width(chord) for scale, chord in zip(scales, chords, strict=True)])
    return StudentKernels(points, widths, [s.tails for s in scales], [s.share for s in scales])


class Noise:
    """Blending, smoothing and jitter, as a config asks. Neighbours are searched for once.

    The functions give all training rows, an unweighted sample of them, and the first few.
    """

    def __init__(self, space: Product, rows: Rows, sample: Rows, head: Rows) -> None:
        self._space, self._rows, self._sample, self._head = space, rows, sample, head
        self._estimates: dict[tuple[Scale, ...], StudentKernels] = {}

    def __call__(
        self,
        points: Tensor,
        positions: Indices,
        steps: range,
        config: DescentConfig,
        random: np.random.Generator,
    ) -> Tensor:
        """Return the batches `[steps, batch, dim]` of the training rows at `positions`."""
        if config.blend:
            points = self._space.confine(points + self._blend(positions, config.blend, random))
        if scales := config.smoothing:
            assert scales != "auto", "the plan resolves it"
            if scales not in self._estimates:
                self._estimates[scales] = student_estimate(self._rows(), scales, self._sample())
            shares = np.array([scale.share for scale in scales])
            chosen = random.choice(len(scales), len(points), p=shares / shares.sum())
            points = self._estimates[scales].scatter(points, positions, chosen, random)
        points = points.view(len(steps), -1, points.shape[-1])
        if config.jitter:
            fall = (config.final_jitter or config.jitter) / config.jitter
            sizes = np.array([config.jitter * fall ** min(1, k / config.steps) for k in steps])
            noise = torch.from_numpy(sizes[:, None, None] * random.standard_normal(points.shape))
            points = self._space.confine(points + noise * self._units)
        return points

    def _blend(self, positions: Indices, strength: float, random: np.random.Generator) -> Tensor:
        """Noise along the lines to a row's neighbours, which does not thicken a thin sheet."""
        rows, neighbours = self._neighbours
        offsets = rows[neighbours[positions]] - rows[positions].unsqueeze(1)
        count = max(1, offsets.shape[1])
        # The pull towards the neighbours takes back the variance that the noise adds to a cluster.
        weights = random.normal(strength**2 / count, strength / count**0.5, offsets.shape[:2])
        return (torch.from_numpy(weights).unsqueeze(-1) * offsets).sum(1)

    @cached_property
    def _neighbours(self) -> tuple[Tensor, Tensor]:
        rows = self._rows()
        ranks = range(1, min(_BLENDED_NEIGHBOURS + 1, len(rows)) + 1)
        return rows, nearest(rows / self._units, rows / self._units, ranks)[1][:, 1:]

    @cached_property
    def _units(self) -> Tensor:
        """For each coordinate: a radian, or a real factor's standard deviation."""
        parts = self._space.split(self._head())
        return torch.cat(
            [x.std(0, correction=0) if x.shape[1] == 1 else torch.ones_like(x[0]) for x in parts]
        )
