"""Where to centre a map, and how close to look, so that the mass is seen whole."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.cluster.hierarchy import fcluster, linkage
from torch import Tensor

from torchsphere.data.coordinates import ANGLES, to_vectors
from torchsphere.plotting.conventions import Convention
from torchsphere.plotting.projections import WIDEST_WINDOW
from torchsphere.plotting.survey import degrees_from, mean_direction, one_direction
from torchsphere.support.errors import InputError

_MERIDIANS = np.radians(np.arange(-180, 180, 15))
_EDGE_WIDTH = np.radians(7)
_POLAR_LATITUDE, _POLAR_MASS = np.radians(65), 0.3
_LINKED_POINTS, _WIDEST_CLOSE_UP, _MARGIN = 1000, 45.0, 1.25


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


def world_centre(x: np.ndarray, convention: Convention) -> np.ndarray:
    """The centre of a whole map whose edge cuts little of `x`: longitude 0 if that will do."""
    if convention.centred:
        return np.eye(3)[0]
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


def close_ups(x: np.ndarray, mark: np.ndarray | None) -> list[tuple[np.ndarray, float]]:
    """Return the centres and radii of up to three windows that hold `x`, or none if it is too wide.

    The fullest comes first. A window widens to show a `mark` that lies near it.
    """
    x = x[:_LINKED_POINTS]
    tree = linkage(x, "single")
    for count in (3, 2, 1):
        labels = fcluster(tree, count, "maxclust")
        parts = sorted((x[labels == label] for label in np.unique(labels)), key=len, reverse=True)
        centres, radii = map(np.array, zip(*map(_enclosing_cap, parts), strict=True))
        gaps = degrees_from(centres[:, None], centres)[np.triu_indices(len(parts), 1)]
        # Parts that are close for their size read better in one window, if one can hold them.
        far = min(6 * radii.max(), 2 * _WIDEST_CLOSE_UP)
        if radii.max() <= _WIDEST_CLOSE_UP and (gaps > far).all():
            break
    else:
        return []
    # A part of a few draws is wider than they show.
    radii = np.maximum(radii, radii[0] * np.array([len(part) < 30 for part in parts]))
    if mark is not None:
        reach = degrees_from(mark, centres)
        radii = np.where(reach < 4 * radii, np.maximum(radii, reach), radii)
    return list(zip(centres, np.clip(_MARGIN * radii, 1e-5, WIDEST_WINDOW).tolist(), strict=True))


def _enclosing_cap(x: np.ndarray) -> tuple[np.ndarray, float]:
    """Return nearly the smallest cap about `x`, by ever shorter steps to the farthest point."""
    centre = mean_direction(x)
    for step in range(3, 40):
        centre = centre + (x[(x @ centre).argmin()] - centre) / step
        centre /= np.linalg.norm(centre)
    return centre, float(degrees_from(centre, x).max())


def _cut_shares(x: np.ndarray) -> np.ndarray:
    """For each central meridian, the share of `x` near the opposite one."""
    cos, sin = np.cos(_MERIDIANS), np.sin(_MERIDIANS)
    ahead, across = x[:, :2] @ np.stack([cos, sin]), x[:, :2] @ np.stack([-sin, cos])
    distances = np.hypot(across, np.maximum(ahead, 0))
    return np.exp(-0.5 * (distances / _EDGE_WIDTH) ** 2).mean(0)
