"""Bringing directions of both polarities to one."""

import numpy as np
from numpy.typing import ArrayLike


def common_polarity(points: ArrayLike) -> np.ndarray:
    """Reverse the directions more than 90° from the principal axis.

    The axis is the leading eigenvector of the scatter matrix, with its last coordinate positive:
    for declination and inclination it points down.
    """
    points = np.asarray(points, dtype=np.float64)
    axis = np.linalg.eigh(points.T @ points).eigenvectors[:, -1]
    # A horizontal axis takes its sign from the last coordinate that is not rounding noise.
    axis = axis * np.sign(axis[np.abs(axis) > 1e-12][-1])
    return np.where((points @ axis < 0)[:, None], -points, points)
