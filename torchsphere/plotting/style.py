"""What the figures share in looks."""

import math
from collections.abc import Iterable

from matplotlib.axes import Axes
from matplotlib.figure import Figure

COLOUR_MAP = "viridis"
MODEL_COLOUR, DATA_COLOUR, GUIDE_COLOUR = "#2a6fb0", "#d1492e", "0.55"
LABEL_SIZE = 8


def new_figure(width: float, height: float) -> Figure:
    """A figure that pyplot does not know of, so that it needs no display and no closing."""
    return Figure(figsize=(width, height), dpi=150, layout="compressed")


def axes_or_new(ax: Axes | None, width: float = 6.0, height: float = 4.0) -> Axes:
    return new_figure(width, height).add_subplot() if ax is None else ax


def open_frame(ax: Axes) -> None:
    ax.spines[["top", "right"]].set_visible(False)


def sqrt_ticks(end: float, candidates: Iterable[float] | None = None) -> list[float]:
    """Round numbers from 0 to `end`, thinned until they stand apart on a square-root scale."""
    top = math.ceil(math.log10(end))
    round_numbers = [float(f"{m}e{e}") for e in range(top - 3, top + 1) for m in (1, 2, 5)]
    ticks = [0.0]
    for tick in round_numbers if candidates is None else candidates:
        if tick <= end and math.sqrt(tick / end) - math.sqrt(ticks[-1] / end) > 0.075:
            ticks.append(tick)
    return ticks


def marker_area(count: int) -> float:
    """In square points: the more there are, the smaller, so that the ink stays about level."""
    return min(16.0, max(0.7, 900 / count))
