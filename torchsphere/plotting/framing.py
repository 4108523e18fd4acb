"""Where to centre a map, and how close to look, so that the mass is seen whole."""

import numpy as np
from numpy.typing import ArrayLike
from torch import Tensor

from torchsphere.data.coordinates import ANGLES, to_vectors
from torchsphere.plotting.projections import WIDEST_WINDOW
from torchsphere.plotting.survey import degrees_from, mean_direction, one_direction
from torchsphere.support.errors import InputError

_MERIDIANS = np.radians(np.arange(-180, 180, 15))
_EDGE_WIDTH = np.radians(7)
_POLAR_LATITUDE, _POLAR_MASS = np.radians(65), 0.3


def given_centre(centre: Tensor | ArrayLike, coordinates: str | None) -> np.ndarray:
    """A unit vector, from itself or from two angles in degrees."""
    if np.shape(centre) != (2,):
        return one_direction(centre, 3, "centre")
    angles = ANGLES.get(coordinates or "xyz", ())
    if len(angles) != 2:
        raise InputError("centre must be a vector of 3 numbers, unless `coordinates` names angles")
    values = np.asarray(centre, dtype=np.float64)
    for angle, value in zip(angles, values, strict=True):
        if not angle.low <= value <= angle.high:
            raise InputError(
                f"centre is {angles[0].meaning}, {angles[1].meaning}: "
                f"the {angle.meaning} {value:g} is outside {angle.low:g} to {angle.high:g}"
            )
    return to_vectors(values, str(coordinates))


def is_polar(x: np.ndarray) -> bool:
    """Whether much of the mass surrounds a pole, which is on the edge of every upright map."""
    near = x[np.abs(x[:, 2]) > np.sin(_POLAR_LATITUDE)]
    if len(near) < _POLAR_MASS * len(x):
        return False
    return bool(_cut_shares(near).min() > 0.05)


def world_centre(x: np.ndarray) -> np.ndarray:
    """The centre of a whole map whose edge cuts little of `x`: longitude 0 if that will do."""
    if is_polar(x):
        return np.array([0, 0, np.copysign(1, x[:, 2].mean())])
    cut = _cut_shares(x)
    # The second term is the noise of a share, so that an even spread leaves the map as it is.
    good = cut <= 1.25 * cut.min() + 2 * np.sqrt(cut.min() / len(x)) + 0.005
    centres = np.stack([np.cos(_MERIDIANS), np.sin(_MERIDIANS), 0 * _MERIDIANS], -1)
    # The mass should be near the middle, where shapes are true.
    merit = centres @ x.mean(0) + 0.25 * (_MERIDIANS == 0)
    return centres[np.where(good, merit, -np.inf).argmax()]


def busiest_centre(x: np.ndarray, radius: float, axial: bool) -> np.ndarray:
    """The middle of the cap of `radius` degrees that holds most of `x`."""
    cosines = x[:: max(1, len(x) // 300)] @ x.T
    inside = (np.abs(cosines) if axial else cosines) >= np.cos(np.radians(radius)) - 1e-15
    best = inside.sum(1).argmax()
    return mean_direction((x * np.sign(cosines[best])[:, None])[inside[best]])


def close_up(x: np.ndarray, within: float = 12.0) -> tuple[np.ndarray, float] | None:
    """A centre and a radius, if most of `x` lies `within` so many degrees of one direction."""
    centre = mean_direction(np.median(x, axis=0, keepdims=True) + 1e-8 * x[:1])
    bulk, most = np.quantile(degrees_from(centre, x), [0.75, 0.97])
    if bulk > within:
        return None
    return centre, float(np.clip(1.4 * min(most, 3 * bulk), 1e-5, WIDEST_WINDOW))


def _cut_shares(x: np.ndarray) -> np.ndarray:
    """For each central meridian, the share of `x` near the opposite one."""
    cos, sin = np.cos(_MERIDIANS), np.sin(_MERIDIANS)
    ahead, across = x[:, :2] @ np.stack([cos, sin]), x[:, :2] @ np.stack([-sin, cos])
    distances = np.hypot(across, np.maximum(ahead, 0))
    return np.exp(-0.5 * (distances / _EDGE_WIDTH) ** 2).mean(0)
