"""A density and points on the circle."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import LogNorm
from matplotlib.ticker import LogLocator, MaxNLocator
from numpy.typing import ArrayLike
from torch import Tensor

from torchsphere.inference.evaluation import LawLike
from torchsphere.plotting.conventions import signed_degrees
from torchsphere.plotting.style import (
    DATA_COLOUR,
    GUIDE_COLOUR,
    LABEL_SIZE,
    MODEL_COLOUR,
    axes_or_new,
)
from torchsphere.plotting.survey import Survey, density_norm, point_array

_GRID_POINTS, _DRAWS_ON_CURVE = 1441, 3000


def circle(
    distribution: LawLike | None = None,
    points: Tensor | ArrayLike | None = None,
    *,
    ax: Axes | None = None,
    scale: str | None = None,
) -> Axes:
    """The density, per radian, as a height above the unit circle, with the points inside it.

    Angles run anticlockwise from the x axis. `scale` is "sqrt", "log" or "linear".
    """
    ax = axes_or_new(ax, 4.6, 4.6)
    reach = 1.0 if distribution is None else 2.0
    turn = np.linspace(-np.pi, np.pi, _GRID_POINTS)
    ax.plot(*_on_circle(turn).T, color="black", lw=0.8)
    for degrees in range(0, 360, 45):
        spoke = _on_circle(np.radians(degrees))
        ax.plot(*np.outer(spoke, [1, reach + 0.04]), color=GUIDE_COLOUR, lw=0.4)
        x, y = (reach + 0.22) * spoke
        ax.text(x, y, signed_degrees(degrees), fontsize=LABEL_SIZE, ha="center", va="center")
    if distribution is not None:
        _draw_density(ax, Survey(distribution, 2), turn, scale)
    if (data := point_array(points, 2)) is not None:
        ticks = data[:, None] * np.array([[0.86], [0.97]])
        alpha = min(0.8, max(0.03, 10 / len(data) ** 0.6))
        rug = LineCollection(list(ticks), colors=DATA_COLOUR, lw=0.5, alpha=alpha)
        ax.add_collection(rug, autolim=False).set_rasterized(len(data) > 5000)
    limits = (-reach - 0.4, reach + 0.4)
    ax.set(xlim=limits, ylim=limits, aspect="equal", xticks=[], yticks=[], frame_on=False)
    return ax


def _draw_density(ax: Axes, survey: Survey, turn: np.ndarray, scale: str | None) -> None:
    # The curve passes through draws too, and so through peaks that the even grid steps over.
    x, y = survey.draws[:_DRAWS_ON_CURVE].T
    angles = np.sort(np.concatenate([turn, np.arctan2(y, x)]))
    density = survey.density(_on_circle(angles))
    norm = density_norm(survey.draw_densities, density.max(), scale)
    curve = (1 + np.clip(norm(density), 0, 1))[:, None] * _on_circle(angles)
    band = np.concatenate([curve, _on_circle(turn[::-1])])
    ax.fill(*band.T, color=MODEL_COLOUR, alpha=0.25, lw=0)
    ax.plot(*curve.T, color=MODEL_COLOUR, lw=1.2, label="density")

    locator = LogLocator(numticks=4) if isinstance(norm, LogNorm) else MaxNLocator(3)
    quietest = angles[density.argmin()] // (np.pi / 4) * np.pi / 4 + np.pi / 8
    for level in locator.tick_values(norm.vmin, norm.vmax):  # type: ignore[arg-type]
        if 0.05 < (height := float(norm(level))) <= 1:
            ax.plot(*((1 + height) * _on_circle(turn)).T, color=GUIDE_COLOUR, lw=0.4, ls=":")
            x, y = (1 + height) * _on_circle(quietest)
            ax.text(x, y, f"{level:g}", fontsize=LABEL_SIZE - 1, color=MODEL_COLOUR, ha="center")
    ax.text(
        0, 0, "density\nper radian", color=MODEL_COLOUR, size=LABEL_SIZE, ha="center", va="center"
    )


def _on_circle(angles: np.ndarray | float) -> np.ndarray:
    return np.stack([np.cos(angles), np.sin(angles)], -1)
