"""Angles and real numbers: the marginal of one, and of a pair."""

from dataclasses import dataclass

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.ticker import FixedLocator, FuncFormatter, MaxNLocator

from torchsphere.plotting.conventions import COMPASS, signed_degrees
from torchsphere.plotting.regions import draw_regions, grid_blur, smoothed
from torchsphere.plotting.style import LABEL_SIZE, MODEL_COLOUR, open_frame

_CURVE_CELLS, _PAIR_CELLS = 360, 120
_TAIL = 0.002
_NARROW, _EDGE = 1 / 4, 1 / 24  # of a turn


@dataclass(frozen=True)
class Scalar:
    """One number of each draw and of each data point, and the range that shows them."""

    name: str
    draws: np.ndarray
    data: np.ndarray
    low: float
    high: float
    degrees: bool = False
    periodic: bool = False
    """Whether `low` and `high` are the same angle."""
    compass: bool = False

    @classmethod
    def real(cls, name: str, draws: np.ndarray, data: np.ndarray) -> "Scalar":
        return cls(name, draws, data, *_bulk(draws, data))

    @classmethod
    def angle(
        cls, name: str, draws: np.ndarray, data: np.ndarray, compass: bool, axial: bool
    ) -> "Scalar":
        """From unit vectors. The range is cut where little mass is, and is close if it can be."""
        turn = 180 if axial else 360
        angles = [np.degrees(np.arctan2(x[:, 1], x[:, 0])) for x in (draws, data)]

        def wrapped(start: float) -> list[np.ndarray]:
            return [(values - start) % turn + start for values in angles]

        def share_near(angle: float) -> float:
            return float(np.mean(np.abs(wrapped(angle - turn / 2)[0] - angle) < _EDGE * turn))

        middle = np.angle(np.exp(2j * np.pi * angles[0] / turn).mean()) * turn / (2 * np.pi)
        if compass or abs(middle) > turn / 4:
            middle %= turn
        low, high = _bulk(*wrapped(middle - turn / 2))
        if high - low < _NARROW * turn:
            own, given = wrapped(middle - turn / 2)
            return cls(name, own, given, low, high, degrees=True)
        usual, other = (0, -turn / 2) if compass else (-turn / 2, 0)
        start = other if share_near(usual) > 3 * share_near(other) + 0.02 else usual
        own, given = wrapped(start)
        return cls(name, own, given, start, start + turn, True, True, compass)

    def edges(self, cells: int) -> np.ndarray:
        return np.linspace(self.low, self.high, cells + 1)

    def centres(self, cells: int) -> np.ndarray:
        return self.edges(cells)[:-1] + (self.high - self.low) / (2 * cells)

    def mark(self, axis: Axis) -> None:
        axis.set_label_text(self.name, fontsize=LABEL_SIZE + 1, parse_math=False)
        axis.set_tick_params(labelsize=LABEL_SIZE - 1)
        if self.periodic:  # the last label would run into the next panel, and repeats the first
            axis.set_major_locator(FixedLocator(list(self.edges(4)[:-1])))
        else:
            axis.set_major_locator(MaxNLocator(4, steps=[1, 2, 3, 5, 10] if self.degrees else None))
        if self.degrees:
            names = COMPASS if self.compass else {}
            label = FuncFormatter(lambda v, _: names.get(v % 360, signed_degrees(v)))
            axis.set_major_formatter(label)


def draw_marginal(ax: Axes, scalar: Scalar, upright: bool = False) -> None:
    """The density of the draws over a histogram of the data, per degree or per unit."""
    if count := len(scalar.data):
        edges = scalar.edges(12 if count < 100 else 36 if count < 5000 else 72)
        heights = np.histogram(scalar.data, edges)[0] / (count * np.diff(edges))
        bars = ax.stairs(
            heights, edges, orientation="horizontal" if upright else "vertical", fill=True
        )
        bars.set(color="0.8", label="histogram of the data")
    edges = scalar.edges(_CURVE_CELLS)
    first, second = (np.histogram(scalar.draws[i::2], edges)[0] * 1.0 for i in (0, 1))
    counts = smoothed(first, second, grid_blur([scalar.periodic]))
    density = counts / (len(scalar.draws) * np.diff(edges))
    order = -1 if upright else 1
    ax.plot(*(scalar.centres(_CURVE_CELLS), density)[::order], color=MODEL_COLOUR, label="model")
    xlim, ylim = ((scalar.low, scalar.high), (0, None))[::order]
    ax.set(xlim=xlim, ylim=ylim)
    open_frame(ax)


def draw_pair(ax: Axes, across: Scalar, up: Scalar) -> None:
    edges = [up.edges(_PAIR_CELLS), across.edges(_PAIR_CELLS)]
    halves = [np.histogram2d(up.draws[i::2], across.draws[i::2], edges)[0] for i in (0, 1)]
    blur = grid_blur([up.periodic, across.periodic])
    # The outermost cells are stretched by half, so that the regions reach the frame.
    x, y = ([s.low, *s.centres(_PAIR_CELLS)[1:-1], s.high] for s in (across, up))
    draw_regions(ax, np.array(x), np.array(y), halves, blur, len(up.draws) - int(np.sum(halves)))
    ax.set(xlim=(across.low, across.high), ylim=(up.low, up.high))


def _bulk(*samples: np.ndarray) -> tuple[float, float]:
    """A range for all but the far tails of each sample."""
    ends = np.array([np.quantile(x, [_TAIL, 1 - _TAIL]) for x in samples if len(x)])
    low, high = ends.min(), ends.max()
    margin = 0.1 * (high - low) or 1e-6 * max(abs(low), 1)
    return low - margin, high + margin
