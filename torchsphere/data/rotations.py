"""The ways to write a rotation, to and from the point that stands for it: (w, x, y, z)."""

import warnings

import numpy as np

from torchsphere.data.options import EULER


def euler_axes(coordinates: str) -> str:
    """Return SciPy's name for the intrinsic axes, or an empty string for other coordinates."""
    if coordinates == "bunge":
        return "ZXZ"
    return coordinates[-3:].upper() if coordinates in EULER else ""


def rotation_names(coordinates: str) -> list[str]:
    if coordinates == "matrix":
        return [f"r{row}{column}" for row in "123" for column in "123"]
    if coordinates == "bunge":
        return ["phi1", "Phi", "phi2"]
    if axes := euler_axes(coordinates):
        return [f"euler_{axes.lower()}_{place}" for place in "123"]
    return [f"q{part}" for part in ("wxyz" if coordinates == "quaternion" else "xyzw")]


def to_quaternions(values: np.ndarray, coordinates: str) -> np.ndarray:
    """Convert values `[..., columns]`, with angles in radians. Only a quaternion may give w < 0."""
    if coordinates.startswith("quaternion"):
        return values if coordinates == "quaternion" else np.roll(values, 1, -1)
    from scipy.spatial.transform import Rotation

    quaternions = np.full((*values.shape[:-1], 4), np.nan)
    if (known := np.isfinite(values).all(-1)).any():
        rows, axes = values[known], euler_axes(coordinates)
        turns = (
            Rotation.from_euler(axes, rows)
            if axes
            else Rotation.from_matrix(rows.reshape(-1, 3, 3))
        )
        quaternions[known] = np.roll(turns.as_quat(canonical=True), 1, -1)
    return quaternions


def from_quaternions(points: np.ndarray, coordinates: str) -> np.ndarray:
    """Invert `to_quaternions`. Angles about three different axes are signed, and others are not."""
    if coordinates.startswith("quaternion"):
        return points if coordinates == "quaternion" else np.roll(points, -1, -1)
    from scipy.spatial.transform import Rotation

    values = np.full((*points.shape[:-1], len(rotation_names(coordinates))), np.nan)
    if not (known := np.isfinite(points).all(-1)).any():
        return values
    turns, axes = Rotation.from_quat(np.roll(points[known], -1, -1)), euler_axes(coordinates)
    if not axes:
        values[known] = turns.as_matrix().reshape(-1, 9)
        return values
    # In gimbal lock SciPy warns that other angles give the same rotation, which does no harm.
    with warnings.catch_warnings(action="ignore", category=UserWarning):
        values[known] = turns.as_euler(axes)
    return values % (2 * np.pi) % (2 * np.pi) if axes[0] == axes[2] else values
