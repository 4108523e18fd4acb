"""Angles that were rounded: noticing it, and spreading each point over its cell."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from torchsphere.data.coordinates import from_vectors, to_vectors

Floats = NDArray[np.float64]
_FINEST = 0.05  # degrees; no model of ours would show a comb below it
_TOLERANCE = 1e-4  # degrees, which covers a file in float32
_LEAST_SHARE, _CANDIDATES = 0.8, 8


def rounding_steps(points: Floats, coordinates: str) -> list[float]:
    """For each angle, the step in degrees of a lattice that holds most values, or 0."""
    columns = from_vectors(points, coordinates, axial=False).T
    # A step that does not divide a turn, such as 0.1 radians, breaks where the file's angles wrap.
    return [max(_step(column % 360), _step((column + 180) % 360)) for column in columns]


def _step(values: Floats) -> float:
    values = np.sort(values)
    starts = np.flatnonzero(np.diff(values, prepend=-np.inf) > _TOLERANCE)
    distinct, counts = values[starts], np.diff(starts, append=len(values))
    gaps, frequencies = np.unique(np.diff(distinct).round(5), return_counts=True)
    # Without repeated values the rounding is finer than the data, and does no harm.
    if len(distinct) < 3 or counts[counts > 1].sum() < len(values) / 4:
        return 0.0
    candidates = [*gaps[np.argsort(-frequencies)[:_CANDIDATES]], gaps[0]]
    candidates += list(np.diff(np.sort(distinct[np.argsort(-counts)[:_CANDIDATES]])).round(5))
    offsets = values - distinct[counts.argmax()]
    for step in sorted({float(step) for step in candidates if _FINEST <= step <= 90}, reverse=True):
        cells = offsets / step
        on_lattice = np.abs(cells - cells.round()) < 0.01
        if on_lattice.mean() >= _LEAST_SHARE and len(np.unique(cells[on_lattice].round())) >= 3:
            return step
    return 0.0


def spread(
    points: Floats, coordinates: str, steps: Sequence[float], random: np.random.Generator
) -> Floats:
    """Each point somewhere in the cell that was rounded to it."""
    angles = from_vectors(points, coordinates, axial=False)
    return to_vectors(angles + random.uniform(-0.5, 0.5, angles.shape) * steps, coordinates)
