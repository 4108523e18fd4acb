"""A figure of marginals, for a product of spheres and for rotations."""

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from matplotlib.figure import Figure
from matplotlib.gridspec import SubplotSpec
from numpy.typing import ArrayLike
from torch import Tensor

from torchsphere.plotting.panels import (
    MOST_POINTS_ON_REGIONS,
    Factor,
    Panel,
    draw_alone,
    points_label,
)
from torchsphere.plotting.regions import draw_crowd
from torchsphere.plotting.scalars import Scalar, draw_marginal, draw_pair
from torchsphere.plotting.style import LABEL_SIZE, add_legend, marker_area, new_figure
from torchsphere.plotting.survey import some_rows, symbol_areas
from torchsphere.sphere.constraints import require
from torchsphere.sphere.sampling import seeded
from torchsphere.support.errors import InputError, unknown

_MOST_SHOWN, _DRAWS_AT_ONCE = 8, 2500
_PANEL_WIDTH, _PANEL_HEIGHT = 4.6, 3.1
_LEAST_CORNER, _CORNER_CELL = 5.2, 1.4


def product_points(law: Any, points: Tensor | ArrayLike) -> np.ndarray:
    values = points.detach().cpu() if isinstance(points, Tensor) else points
    try:
        x = torch.atleast_2d(torch.from_numpy(np.asarray(values, dtype=np.float64).copy()))
    except (TypeError, ValueError):
        raise InputError(f"points must be numbers, not {type(points).__name__}") from None
    if x.shape[1:] != law.event_shape or not len(x):
        raise InputError(f"points must have shape (n, {law.event_shape[0]}), not {tuple(x.shape)}")
    require("points", x, law.support)
    return law.support.project(x).numpy()


def split_factors(
    law: Any,
    points: np.ndarray,
    weights: np.ndarray | None,
    draws: int,
    coordinates: str | Sequence[str | None] | None,
    period: float | Sequence[float | None] | None,
    names: Sequence[str] | None,
    show: Sequence[int | str] | None,
) -> list[Factor]:
    count = len(law.factors)
    if coordinates is None or isinstance(coordinates, str):
        coordinates = [None if coordinates == "angles" else coordinates] * count
    names = [f"factor {index}" for index in range(count)] if names is None else list(names)
    periods = period if isinstance(period, Sequence) else [period] * count
    for argument, given in ("coordinates", coordinates), ("period", periods), ("names", names):
        if len(given) != count:
            raise InputError(f"{argument} has {len(given)} entries, but there are {count} factors")
    chosen = range(min(count, _MOST_SHOWN)) if show is None else [_index(k, names) for k in show]
    if not 0 < len(chosen) <= _MOST_SHOWN:
        raise InputError(f"show takes from 1 to {_MOST_SHOWN} factors, not {len(chosen)}")
    own, data = (law.support.split(x) for x in (_sample(law, draws), torch.from_numpy(points)))
    return [
        Factor(
            names[i],
            own[i].numpy(),
            data[i].numpy(),
            coordinates[i],
            i in law.antipodal,
            periods[i],
            weights,
        )
        for i in chosen
    ]


def _index(key: int | str, names: Sequence[str]) -> int:
    if key in names:
        return names.index(key)
    if str(key).isdecimal() and int(key) < len(names):
        return int(key)
    raise unknown("factor", str(key), names)


@torch.no_grad()
def _sample(law: Any, count: int) -> Tensor:
    with seeded(0):
        x = torch.cat([law.sample((_DRAWS_AT_ONCE,)) for _ in range(count // _DRAWS_AT_ONCE)])
    if not x.isfinite().all():
        raise InputError("the distribution's samples are not finite: check its parameters")
    return law.support.project(x.flatten(0, -2).to("cpu", torch.float64))


def marginals_figure(factors: Sequence[Factor]) -> Figure:
    """The angles and real numbers in a triangle of pairs, and below it a panel for each sphere."""
    scalars, panels = [], []
    for factor in factors:
        if scalar := factor.scalar():
            scalars.append(scalar)
        else:
            panels += factor.panels()
    if len(scalars) == 1:
        panels.append(Panel("", partial(draw_alone, scalars.pop())))
    corner = max(_LEAST_CORNER, _CORNER_CELL * len(scalars)) if scalars else 0
    columns, rows = max(1, min(2, len(panels))), math.ceil(len(panels) / 2)
    heights = [corner] if scalars else []
    first_row = len(heights)
    heights += [_PANEL_HEIGHT] * rows
    figure = new_figure(max(corner, _PANEL_WIDTH * columns), sum(heights) + 0.7, compress=False)
    grid = figure.add_gridspec(len(heights), columns, height_ratios=heights)
    if scalars:
        _draw_corner(figure, grid[0, :], scalars)
    for index, panel in enumerate(panels):
        ax = figure.add_subplot(grid[first_row + index // columns, index % columns])
        panel.draw(ax)
        ax.set_title(panel.title, fontsize=LABEL_SIZE + 1, parse_math=False)
    add_legend(figure, figure.axes)
    return figure


def _draw_corner(figure: Figure, place: SubplotSpec, scalars: list[Scalar]) -> None:
    count = len(scalars)
    # The one pair of two numbers is the picture, and their marginals flank it.
    shapes = ([3, 1], [1, 3]) if count == 2 else (None, None)
    grid = place.subgridspec(count, count, width_ratios=shapes[0], height_ratios=shapes[1])
    chosen = some_rows(np.arange(len(scalars[0].data)), MOST_POINTS_ON_REGIONS)
    area = marker_area(len(chosen)) / (1 if count == 2 else count / 1.5)
    weights = scalars[0].weights
    areas = symbol_areas(area, None if weights is None else weights[chosen])
    for row, up in enumerate(scalars):
        for column, across in enumerate(scalars[: row + 1]):
            ax = figure.add_subplot(grid[row, column], xticks=[], yticks=[])
            if row == column:
                upright = count == 2 and row == 1
                draw_marginal(ax, across, upright)
                ax.spines["bottom" if upright else "left"].set_visible(False)
                if upright:
                    continue
            else:
                draw_pair(ax, across, up)
                if len(chosen):
                    x, y = across.data[chosen], up.data[chosen]
                    draw_crowd(ax, x, y, areas, points_label(len(up.data)))
                if column == 0:
                    up.mark(ax.yaxis)
            if row == count - 1:
                across.mark(ax.xaxis)
                ax.tick_params("x", labelrotation=90 if count > 3 else 0)
