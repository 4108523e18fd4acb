"""Equal-area maps of the unit sphere: an area on the page is the same area on the sphere."""

import math
from dataclasses import dataclass

import numpy as np

from torchsphere.plotting.conventions import Convention

_X, _Z = np.eye(3)[0], np.eye(3)[2]


@dataclass(frozen=True)
class Projection:
    """Lambert's azimuthal map of a hemisphere, or Hammer's, which folds the sphere into one."""

    frame: np.ndarray
    """Rows: the centre, and the directions that point right and up there."""
    folds: int
    """1 for Lambert and 2 for Hammer: the factor that divides the longitude."""
    window: float | None = None
    """Half the side of the square that is shown, if not all is."""

    @classmethod
    def hammer(
        cls, centre: np.ndarray, convention: Convention, radius: float | None = None
    ) -> "Projection":
        window = None if radius is None else 2 * math.sin(math.radians(radius) / 2)
        return cls(_frame(centre, convention), 2, window)

    @classmethod
    def stereonet(cls, side: int, convention: Convention) -> "Projection":
        """The hemisphere where z has the sign `side`. Both are laid out alike, as on one net."""
        return cls(_frame(_Z, convention) * np.array([[side], [1], [1]]), 1)

    @property
    def half_size(self) -> tuple[float, float]:
        if self.window is not None:
            return self.window, self.window
        return self.folds * math.sqrt(2), math.sqrt(2)

    def to_page(self, x: np.ndarray) -> np.ndarray:
        ahead, right, up = np.moveaxis(x @ self.frame.T, -1, 0)
        longitude, ring = np.arctan2(right, ahead) / self.folds, np.hypot(ahead, right)
        stretch = np.sqrt(2 / np.maximum(1 + ring * np.cos(longitude), 1e-12))
        return np.stack([self.folds * ring * np.sin(longitude) * stretch, up * stretch], -1)

    def to_sphere(self, page: np.ndarray) -> np.ndarray:
        right, up = page[..., 0] / self.folds, page[..., 1]
        square = right**2 + up**2
        shrink = np.sqrt(1 - square / 4)
        ahead, right, up = 1 - square / 2, right * shrink, up * shrink
        longitude, ring = self.folds * np.arctan2(right, ahead), np.hypot(ahead, right)
        return np.stack([ring * np.cos(longitude), ring * np.sin(longitude), up], -1) @ self.frame

    def shows(self, page: np.ndarray, margin: float = 1e-9) -> np.ndarray:
        on_map = np.hypot(page[..., 0] / self.folds, page[..., 1]) <= math.sqrt(2) + margin
        return on_map & (np.abs(page) <= np.array(self.half_size) + margin).all(-1)


def cut_at_seam(line: np.ndarray) -> np.ndarray:
    """A finely sampled line on the page, with a gap where it leaves at one edge for the other."""
    jumps = np.flatnonzero(np.linalg.norm(np.diff(line, axis=0), axis=1) > 0.1) + 1
    return np.insert(line, jumps, np.nan, axis=0)


def _frame(centre: np.ndarray, convention: Convention) -> np.ndarray:
    top = _X if math.hypot(*centre[:2]) < 1e-9 else _Z if convention.z_is_up else -_Z
    right = np.cross(top, centre)
    right /= np.linalg.norm(right)
    return np.stack([centre, -right if convention.from_inside else right, np.cross(centre, right)])
