"""The outline of a map, its meridians and parallels, and their labels."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Ellipse, Patch
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from torchsphere.data.coordinates import from_vectors, to_vectors
from torchsphere.plotting.conventions import Convention
from torchsphere.plotting.projections import Projection, cut_at_seam
from torchsphere.plotting.style import LABEL_SIZE

_LINE_POINTS = 721
# Just short of ±180°, so that a point falls on one known side of the seam.
_SEAM = 180 - 1e-7


def draw_outline(ax: Axes, projection: Projection) -> Patch:
    """Set the axes up for the map, and return the patch that bounds it."""
    width, height = projection.half_size
    ax.set_aspect("equal")
    if projection.window is not None:
        ax.set(xlim=(-width, width), ylim=(-height, height), xticks=[], yticks=[])
        return ax.patch
    # Room for the labels around the edge.
    room = (0.25, 0.03) if projection.folds == 2 else (0.3, 0.2)
    ax.set_xlim(-width - room[0], width + room[0])
    ax.set_ylim(-height - room[1], height + room[1])
    ax.set(xticks=[], yticks=[], frame_on=False)
    return ax.add_patch(Ellipse((0, 0), 2 * width, 2 * height, fill=False, lw=0.8, zorder=3))


def draw_graticule(ax: Axes, projection: Projection, convention: Convention) -> None:
    grid = _Grid(ax, replace(projection, axial=False), convention)
    if projection.window is not None:
        grid.draw_window()
    elif projection.folds == 2:
        grid.draw_world()
    else:
        grid.draw_net()


class _Grid:
    def __init__(self, ax: Axes, projection: Projection, convention: Convention) -> None:
        self.ax, self.projection, self.convention = ax, projection, convention
        self.latitude, self.longitude = _angles(projection.frame[0])

    def draw_world(self) -> None:
        meridians, parallels = np.arange(-180.0, 180, 30), np.arange(-60.0, 61, 30)
        self._lines(meridians, parallels, (-_SEAM, _SEAM), (-90, 90))
        self._name_axes()
        if abs(self.latitude) > 1e-6:
            self._label_inside(meridians[::2], parallels[parallels != 0], 0)
            return
        for parallel in parallels:
            ends = self._page(parallel, self.longitude + np.array([-_SEAM, _SEAM]))
            self._outer_label(ends[ends[:, 0].argmin()], self.convention.latitude_label(parallel))
        inner = np.abs((meridians[::2] - self.longitude + 180) % 360 - 180) < 160
        self._label_inside(meridians[::2][inner], parallels[:0], 0)

    def draw_net(self) -> None:
        side = math.copysign(1, self.latitude)
        meridians, parallels = np.arange(0.0, 360, 30), side * np.array([30, 60])
        self._lines(meridians, parallels, (-_SEAM, _SEAM), (0, side * 90))
        rim = self._page(0, np.arange(0.0, 360, 10))
        ticks = np.stack([rim, 0.975 * rim, np.nan * rim], 1).reshape(-1, 2)
        self.ax.plot(*ticks.T, color="black", lw=0.5)
        self.ax.plot(0, 0, "+", color="black", ms=6, mew=0.5, zorder=1.5)
        for meridian in meridians:
            north = meridian == 0 and not self.convention.z_is_up
            label = "N" if north else self.convention.longitude_label(meridian)
            self._outer_label(self._page(0, meridian), label)
        if self.convention.z_is_up:  # A geologist's net needs no words.
            names = self.convention.longitude_name, self.convention.latitude_name
            self.ax.set_xlabel("rim: {}; rings: {}".format(*names), fontsize=LABEL_SIZE + 1)
        for parallel in parallels:
            self._inner_label(self._page(parallel, 105), self.convention.latitude_label(parallel))

    def draw_window(self) -> None:
        side = np.linspace(-1, 1, 41) * self.projection.half_size[0]
        latitudes, longitudes = _angles(
            self.projection.to_sphere(np.dstack(np.meshgrid(side, side)))
        )
        longitudes = (longitudes - self.longitude + 180) % 360 - 180 + self.longitude
        across, along = (longitudes.min(), longitudes.max()), (latitudes.min(), latitudes.max())
        self._name_axes()
        if self.projection.shows(self._page(np.array([-90, 90]), 0)).any():
            pole = math.copysign(90, self.latitude)
            along = (min(along[0], pole), max(along[1], pole))
            meridians, parallels = np.arange(-180, 180, 45), _round_values(*along)
            parallels = parallels[np.abs(parallels) < 90]
            self._lines(meridians, parallels, (-_SEAM, _SEAM), along)
            nearest = parallels[np.abs(parallels).argsort()[-2:]]
            self.longitude = 45 * round(self.longitude / 45) + 22.5 + 180
            self._label_inside(meridians[::2], parallels, nearest[0])
            return
        meridians, parallels = _round_values(*across), _round_values(*along)
        reach = 0.05 * (across[1] - across[0]), 0.05 * (along[1] - along[0])
        lines = self._lines(
            meridians,
            parallels,
            (across[0] - reach[0], across[1] + reach[0]),
            (max(-90, along[0] - reach[1]), min(90, along[1] + reach[1])),
        )
        self._tick_edge(0, meridians, lines[: len(meridians)], self.convention.longitude_label)
        self._tick_edge(1, parallels, lines[len(meridians) :], self.convention.latitude_label)

    def _page(self, latitude: np.ndarray | float, longitude: np.ndarray | float) -> np.ndarray:
        angles = np.stack(np.broadcast_arrays(latitude, longitude), -1)
        return self.projection.to_page(to_vectors(angles, "lat-lon"))

    def _lines(
        self,
        meridians: np.ndarray,
        parallels: np.ndarray,
        across: tuple[float, float],
        along: tuple[float, float],
    ) -> list[np.ndarray]:
        lines = [self._page(np.linspace(*along, _LINE_POINTS), value) for value in meridians]
        lines += [self._page(value, np.linspace(*across, _LINE_POINTS)) for value in parallels]
        for line in lines:
            self.ax.plot(*cut_at_seam(line).T, color="black", alpha=0.18, lw=0.4, zorder=1.5)
        return lines

    def _tick_edge(
        self, axis: int, values: np.ndarray, lines: list[np.ndarray], label: Callable[[float], str]
    ) -> None:
        """Put a tick where each line meets the bottom (`axis` 0) or the left edge."""
        half, ticks = self.projection.half_size[0], {}
        for value, line in zip(values, lines, strict=True):
            height = line[:, 1 - axis] + half
            for index in np.flatnonzero(height[:-1] * height[1:] < 0):
                share = height[index] / (height[index] - height[index + 1])
                place = line[index, axis] + share * (line[index + 1, axis] - line[index, axis])
                if abs(place) <= half:
                    ticks[place] = label(value)
        edge = self.ax.yaxis if axis else self.ax.xaxis
        edge.set_ticks(list(ticks), list(ticks.values()), fontsize=LABEL_SIZE)

    def _label_inside(self, meridians: np.ndarray, parallels: np.ndarray, latitude: float) -> None:
        for value in meridians:
            self._inner_label(self._page(latitude, value), self.convention.longitude_label(value))
        # Away from the centre, where the data usually are.
        longitude = self.longitude + (105 if self.projection.window is None else 0)
        for value in parallels:
            self._inner_label(self._page(value, longitude), self.convention.latitude_label(value))

    def _inner_label(self, place: np.ndarray, text: str) -> None:
        if not self.projection.shows(place * 1.08):
            return
        self.ax.text(
            place[0],
            place[1],
            text,
            color="0.3",
            fontsize=LABEL_SIZE - 1.5,
            ha="center",
            va="center",
            path_effects=[withStroke(linewidth=1.2, foreground="white", alpha=0.7)],
        )

    def _outer_label(self, place: np.ndarray, text: str) -> None:
        """Outside the point `place` of the outline."""
        normal = place / np.square(self.projection.half_size)
        right, up = normal / np.linalg.norm(normal)
        self.ax.annotate(
            text,
            (place[0], place[1]),
            (3 * right, 3 * up),
            textcoords="offset points",
            fontsize=LABEL_SIZE,
            ha="left" if right > 0.2 else "right" if right < -0.2 else "center",
            va="bottom" if up > 0.7 else "top" if up < -0.7 else "center",
        )

    def _name_axes(self) -> None:
        self.ax.set_xlabel(self.convention.longitude_name, fontsize=LABEL_SIZE + 1)
        self.ax.set_ylabel(self.convention.latitude_name, fontsize=LABEL_SIZE + 1)


def _angles(x: np.ndarray) -> np.ndarray:
    """Latitude and longitude, in the first dimension."""
    return np.moveaxis(from_vectors(x, "lat-lon"), -1, 0)


def _round_values(low: float, high: float) -> np.ndarray:
    values = np.asarray(MaxNLocator(7, steps=[1, 2, 5, 10]).tick_values(low, high))
    return values[(low <= values) & (values <= high)]
