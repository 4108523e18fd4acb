"""Weighted directions, checked once, with the summaries that starting values need."""

from functools import cached_property

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor

from torchsphere.errors import InputError
from torchsphere.geometry import normalize, tangent_part

# Directions closer than this differ by little more than rounding.
_SAME_CHORD = 1e-9


class Observations:
    """Float64 unit vectors on the CPU, and positive weights that count as frequencies."""

    def __init__(self, points: Tensor, weights: Tensor) -> None:
        self.points, self.dim = points, points.shape[1]
        self.total = float(weights.sum())
        self.shares = weights / self.total

    @classmethod
    @torch.inference_mode(False)
    def checked(cls, points: np.ndarray, weights: np.ndarray) -> "Observations":
        if not 0 < weights.sum() < np.inf:
            raise InputError(f"the weights add up to {weights.sum():g}")
        data = cls(torch.from_numpy(points[weights > 0]), torch.from_numpy(weights[weights > 0]))
        if len(data) == 1:
            raise InputError("too few points: a law cannot be fitted to a single direction")
        if data.count_distinct(2) == 1:
            raise InputError(f"all {len(data)} points are identical, so they have no spread to fit")
        return data

    def __len__(self) -> int:
        return len(self.points)

    def count_distinct(self, enough: int) -> int:
        """The number of distinct points, or `enough` if there are more."""
        for rest in self.points[: 2 * enough], self.points:
            count = 0
            while len(rest) and count < enough:
                rest, count = rest[(rest - rest[0]).norm(dim=-1) > _SAME_CHORD], count + 1
            if count == enough:
                break
        return count

    def without(self, rows: Tensor) -> "Observations":
        return Observations(self.points[~rows], self.shares[~rows] * self.total)

    def thinned(self, most: int) -> "Observations":
        """At most `most` rows that stand for all, and are the same at every call."""
        if len(self) <= most:
            return self
        order = torch.randperm(len(self), generator=torch.Generator().manual_seed(0))
        marks = (torch.arange(most, dtype=torch.float64) + 0.5) / most
        # Picked by weight alone, one heavy row could take every place and leave no spread.
        chances = (self.shares + 1 / len(self)) / 2
        picks = torch.searchsorted(chances[order].cumsum(0), marks)
        rows, counts = order[picks].unique(return_counts=True)
        return Observations(self.points[rows], counts * self.shares[rows] / chances[rows])

    @cached_property
    def centre(self) -> Tensor:
        """The mean direction, or the first point where the mean vanishes."""
        mean = self.shares @ self.points
        return normalize(mean) if mean.norm() > 1e-9 else self.points[0]

    @cached_property
    def spread(self) -> float:
        """The root mean square of the chords to the centre."""
        chords = (self.points - self.centre).square().sum(-1)
        return max(float(self.shares @ chords) ** 0.5, _SAME_CHORD)

    def looks_bipolar(self) -> bool:
        """Whether both ends of the principal axis hold more than the wide band between them."""
        cosines = self.points @ self.principal_axes()[0]
        lesser_end = min(float(self.shares[side * cosines > 0.7].sum()) for side in (1, -1))
        between = float(self.shares[cosines.abs() < 0.5].sum())
        return between < 0.12 and lesser_end > max(between, 0.05, 1.5 / len(self))

    def principal_axes(self, across: Tensor | None = None) -> Tensor:
        """Rows: the eigenvectors of the scatter matrix, widest first, or of its part `across`."""
        x = self.points if across is None else tangent_part(self.points, across)
        scatter = (x.T * self.shares) @ x
        if across is not None:
            scatter = scatter - scatter.trace() * torch.outer(across, across)
        axes = torch.linalg.eigh(scatter).eigenvectors.T.flip(0)
        # The sign comes from the data, so that the axes turn when the data do.
        skew = self.shares @ (x @ axes.T) ** 3
        axes = torch.where(skew.unsqueeze(-1) < 0, -axes, axes)
        return axes if across is None else axes[:-1]


def checked_weights(weights: Tensor | ArrayLike, count: int) -> np.ndarray:
    try:
        given = weights.detach().cpu().double() if isinstance(weights, Tensor) else weights
        values = np.asarray(given, dtype=np.float64)
    except (TypeError, ValueError):
        raise InputError("weights must be numbers") from None
    if values.shape != (count,):
        raise InputError(f"expected {count} weights, one for each row, not shape {values.shape}")
    if len(bad := np.flatnonzero(~np.isfinite(values) | (values < 0))):
        raise InputError(
            f"weights must be finite and not negative, but weight {bad[0] + 1} of {count} "
            f"is {values[bad[0]]:g}"
        )
    return values
