"""A finished figure of a law and its data, in any dimension."""

from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import PowerNorm
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from torch import Tensor

from torchsphere.errors import InputError, unknown
from torchsphere.inference.evaluation import Evaluator, LawLike, unit_vectors
from torchsphere.plotting.circular import circle
from torchsphere.plotting.conventions import Convention, convention_of
from torchsphere.plotting.maps import draw_map
from torchsphere.plotting.principal import principal_figure
from torchsphere.plotting.projections import Projection
from torchsphere.plotting.style import LABEL_SIZE, new_figure, sqrt_ticks
from torchsphere.plotting.survey import Survey, degrees_from, mean_direction

_PROJECTIONS = ("hammer", "stereonet", "circle", "principal")
_MOST_POINTS_ON_DENSITY = 1000
_CLOSE_UP_DEGREES = 12.0
_MASS_WORTH_A_NET = 0.05


class _View(NamedTuple):
    projection: Projection
    title: str
    points: np.ndarray | None


def density_figure(
    distribution: LawLike,
    points: Tensor | ArrayLike | None = None,
    *,
    coordinates: str | None = None,
    projection: str | None = None,
) -> Figure:
    """A figure of a law, flow or fit, with the unit vectors `points` if given.

    A law within a few degrees of one direction also gets a close-up. More than 1,000 points
    would hide the density, and get a map of their own.

    Args:
        coordinates: the system that orients and labels a map, such as "lat-lon".
        projection: "circle" for dim 2; "hammer" for dim 3, or "stereonet", which is the default
            for "dec-inc"; and "principal" for more.
    """
    law = Evaluator(distribution)
    data = None if points is None else unit_vectors(points, law.dim)
    possible = {2: ("circle",), 3: ("hammer", "stereonet")}.get(law.dim, ("principal",))
    if projection is None:
        projection = possible[-1] if coordinates == "dec-inc" else possible[0]
    if projection not in _PROJECTIONS:
        raise unknown("projection", projection, _PROJECTIONS)
    if projection not in possible:
        raise InputError(f"'{projection}' cannot show dim {law.dim}: use {' or '.join(possible)}")
    if projection == "principal":
        return principal_figure(law, data)
    if projection == "circle":
        figure = new_figure(4.6, 4.6)
        circle(law.law, data, ax=figure.add_subplot())
        return figure
    convention, survey = convention_of(coordinates), Survey(law.law, 3)
    array = None if data is None else data.numpy()
    if projection == "stereonet":
        views = _nets(survey, array, convention)
    else:
        views = [_View(Projection.hammer(np.eye(3)[0], convention), "", array)]
    return _map_figure(survey, views + _close_up(survey, array, convention), convention)


def _nets(survey: Survey, points: np.ndarray | None, convention: Convention) -> list[_View]:
    """A net for each hemisphere that holds some of the mass; one alone takes all the points."""
    share = np.mean(survey.draws[:, 2] >= 0)
    shares = {1: share, -1: 1 - share}
    sides = [side for side in shares if shares[side] >= _MASS_WORTH_A_NET]
    views = []
    for side in sides:
        own = points
        if points is not None and len(sides) == 2:
            own = points[(points[:, 2] >= 0) == (side > 0)]
        title = f"{convention.hemispheres[side < 0]} hemisphere"
        views.append(_View(Projection.stereonet(side, convention), title, own))
    return views


def _close_up(survey: Survey, points: np.ndarray | None, convention: Convention) -> list[_View]:
    centre = mean_direction(
        np.median(survey.draws, axis=0, keepdims=True) + 1e-8 * survey.draws[:1]
    )
    bulk, most = np.quantile(degrees_from(centre, survey.draws), [0.75, 0.97])
    if bulk > _CLOSE_UP_DEGREES:
        return []
    radius = max(1.3 * min(most, 3 * bulk), 1e-5)
    return [_View(Projection.hammer(centre, convention, radius), "close-up", points)]


def _map_figure(survey: Survey, views: list[_View], convention: Convention) -> Figure:
    counts = [0 if view.points is None else len(view.points) for view in views]
    apart = max(counts) > _MOST_POINTS_ON_DENSITY
    widths = [view.projection.half_size[0] / view.projection.half_size[1] for view in views]
    height = 3.7 if len(views) == 1 else 3.1
    figure = new_figure(1.14 * height * sum(widths) + 1.1, (height + 0.4) * (1 + apart) + 0.2)
    grid = figure.subplots(1 + apart, len(views), squeeze=False, width_ratios=widths)
    for column, view, count in zip(grid.T, views, counts, strict=True):
        points = view.points if count else None
        draw_map(column[0], view.projection, convention, survey, None if apart else points)
        column[0].set_title(view.title, fontsize=LABEL_SIZE + 1)
        if apart:
            draw_map(column[1], view.projection, convention, None, points)
            column[1].set_title(f"{count:,} points", fontsize=LABEL_SIZE + 1)
    _add_colour_bar(figure, list(grid[0]))
    _add_contour_legend(figure, list(grid[0]))
    return figure


def _add_colour_bar(figure: Figure, axes: list[Axes]) -> None:
    """One scale for all the maps: that of the one which reaches highest."""
    images = [ax.images[0] for ax in axes]
    norm = max((image.norm for image in images), key=lambda norm: norm.vmax or 0)
    for image in images:
        image.set_norm(norm)
    top = images[0].get_clim()[1]
    peak: float = max(np.ma.asarray(image.get_array()).max() for image in images)
    extend = "max" if peak > 1.05 * top else "neither"
    bar = figure.colorbar(images[0], ax=axes, shrink=0.8, aspect=24, pad=0.02, extend=extend)
    if isinstance(norm, PowerNorm):
        bar.set_ticks(ticks := sqrt_ticks(top), labels=[f"{tick:g}" for tick in ticks])
    bar.set_label("density per steradian", fontsize=LABEL_SIZE + 1)
    bar.ax.tick_params(labelsize=LABEL_SIZE)


def _add_contour_legend(figure: Figure, axes: list[Axes]) -> None:
    drawn = {
        lines.get_label(): lines
        for ax in axes
        for lines in ax.collections
        if isinstance(lines, LineCollection)
    }
    if drawn:
        legend = figure.legend(
            drawn.values(),
            [f"{label} of the mass" for label in drawn],
            loc="outside lower center",
            ncols=len(drawn),
            frameon=False,
            fontsize=LABEL_SIZE,
        )
        for line in legend.get_lines():
            line.set_color("black")
