"""Equal-area maps of the unit sphere: an area on the page is the same area on the sphere."""

import math
from dataclasses import dataclass

import numpy as np

from torchsphere.plotting.conventions import Convention
from torchsphere.plotting.survey import towards
from torchsphere.support.errors import InputError

_X, _Z = np.eye(3)[0], np.eye(3)[2]
WIDEST_WINDOW = 70


@dataclass(frozen=True)
class Projection:
    """Lambert's azimuthal map of a hemisphere, or Hammer's, which folds the sphere into one."""

    frame: np.ndarray
    """Rows: the centre, and the directions that point right and up there."""
    folds: int
    """1 for Lambert and 2 for Hammer: the factor that divides the longitude."""
    window: float | None = None
    """Half the side of the square that is shown, if not all is."""
    axial: bool = False
    """Whether a point stands for an axis, of which the end nearer the centre is drawn."""

    @classmethod
    def hammer(
        cls,
        centre: np.ndarray,
        convention: Convention,
        radius: float | None = None,
        axial: bool = False,
    ) -> "Projection":
        window = None if radius is None else 2 * math.sin(math.radians(checked_radius(radius)) / 2)
        return cls(_frame(centre, convention), 2, window, axial)

    @classmethod
    def stereonet(cls, side: int, convention: Convention, axial: bool = False) -> "Projection":
        """The hemisphere where z has the sign `side`."""
        if convention.z_is_up:
            return cls(_frame(side * _Z, convention), 1, axial=axial)
        # The upper and the lower hemisphere are laid out alike, as on one net.
        return cls(_frame(_Z, convention) * np.array([[side], [1], [1]]), 1, axial=axial)

    @property
    def is_net(self) -> bool:
        return self.folds == 1

    @property
    def half_size(self) -> tuple[float, float]:
        if self.window is not None:
            return self.window, self.window
        return self.folds * math.sqrt(2), math.sqrt(2)

    def place(self, x: np.ndarray) -> np.ndarray:
        """Where symbols go: a net shows the far hemisphere too, reflected in its own."""
        if self.is_net and not self.axial:
            x = np.concatenate([x[..., :2], np.abs(x[..., 2:]) * self.frame[0, 2]], -1)
        return self.to_page(x)

    def to_page(self, x: np.ndarray) -> np.ndarray:
        x = towards(self.frame[0], x) if self.axial else x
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
        return self.within(page[..., 0], page[..., 1], margin)

    def within(self, x: np.ndarray, y: np.ndarray, margin: float) -> np.ndarray:
        width, height = self.half_size
        on_map = (x / self.folds) ** 2 + y**2 <= (math.sqrt(2) + margin) ** 2
        return on_map & (np.abs(x) <= width + margin) & (np.abs(y) <= height + margin)


def checked_radius(radius: float) -> float:
    if not 0 < radius <= WIDEST_WINDOW:
        raise InputError(f"radius must be above 0 and at most {WIDEST_WINDOW}°, not {radius}")
    return radius


def cut_at_seam(line: np.ndarray) -> np.ndarray:
    """A finely sampled line on the page, with a gap where it leaves at one edge for the other."""
    jumps = np.flatnonzero(np.linalg.norm(np.diff(line, axis=0), axis=1) > 0.1) + 1
    return np.insert(line, jumps, np.nan, axis=0)


def _frame(centre: np.ndarray, convention: Convention) -> np.ndarray:
    top = _Z if convention.z_is_up else -_Z
    if math.hypot(*centre[:2]) < 1e-9:  # at a pole, the limit along the meridian of 0°
        top = -(top @ centre) * _X
    right = np.cross(top, centre)
    right /= np.linalg.norm(right)
    return np.stack([centre, -right if convention.from_inside else right, np.cross(centre, right)])
