"""Weights of rows: their check, their effective number, and an unweighted sample in their place."""

import numpy as np
from numpy.typing import ArrayLike, NDArray
from torch import Tensor

from torchsphere.support.errors import InputError


def require_some_weight(weights: np.ndarray) -> None:
    if not 0 < weights.sum() < np.inf:
        raise InputError(f"the weights add up to {weights.sum():g}")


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


def effective_count(weights: np.ndarray) -> float:
    """Kish's number of equal rows that would give a mean the same variance."""
    relative = weights / weights.max()
    return float(relative.sum() ** 2 / np.square(relative).sum())


def rows_at(totals: np.ndarray, offsets: np.ndarray) -> NDArray[np.int64]:
    """Draw one row from each of equal slices of the cumulative weights, at offsets in [0, 1)."""
    marks = (np.arange(len(offsets)) + offsets) * (totals[-1] / len(offsets))
    return np.searchsorted(totals, np.minimum(marks, np.nextafter(totals[-1], 0)), side="right")


def resampled(weights: np.ndarray) -> NDArray[np.int64]:
    """As many rows as the weights are worth, each in proportion to its weight, in their order."""
    return rows_at(weights.cumsum(), np.full(round(effective_count(weights)), 0.5))
