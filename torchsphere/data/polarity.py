"""Bringing directions of both polarities to one."""

import numpy as np
from numpy.typing import ArrayLike


def common_polarity(points: ArrayLike) -> np.ndarray:
    """Reverse the directions more than 90° from the principal axis."""
    return towards(points, principal_axis(points))


def principal_axis(points: ArrayLike) -> np.ndarray:
    """The leading eigenvector of the scatter matrix, with its last coordinate positive.

    For declination and inclination it points down.
    """
    points = np.asarray(points, dtype=np.float64)
    axis = np.linalg.eigh(points.T @ points).eigenvectors[:, -1]
    # A horizontal axis takes its sign from the last coordinate that is not rounding noise.
    return axis * np.sign(axis[np.abs(axis) > 1e-12][-1])


def towards(points: ArrayLike, axis: ArrayLike) -> np.ndarray:
    points = np.asarray(points, dtype=np.float64)
    return np.where((points @ np.asarray(axis) < 0)[:, None], -points, points)
