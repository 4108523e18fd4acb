"""Maps of a density and of points on the ordinary sphere."""

from collections.abc import Mapping, Sequence

import numpy as np
from contourpy import contour_generator
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.patches import Patch
from matplotlib.patheffects import withStroke
from numpy.typing import ArrayLike
from torch import Tensor

from torchsphere.errors import InputError, unknown
from torchsphere.inference.evaluation import LawLike, unit_vectors
from torchsphere.plotting.conventions import Convention, convention_of
from torchsphere.plotting.graticule import draw_graticule, draw_outline
from torchsphere.plotting.projections import Projection
from torchsphere.plotting.raster import Raster, rasterize
from torchsphere.plotting.style import COLOUR_MAP, LABEL_SIZE, axes_or_new, marker_area
from torchsphere.plotting.survey import Survey, density_norm, one_direction, point_array

_USUAL_CONTOURS = (0.5, 0.9, 0.95)
_CONTOUR_STYLES = ("solid", "dashed", "dotted", "dashdot")
_MOST_CONTOUR_PIECES, _MOST_HIDDEN_MASS = 24, 0.02
_RINGED_MASS = 0.01
_WIDEST_WINDOW = 70


def hammer(
    distribution: LawLike | None = None,
    points: Tensor | ArrayLike | None = None,
    *,
    ax: Axes | None = None,
    coordinates: str | None = None,
    centre: Tensor | ArrayLike = (1.0, 0.0, 0.0),
    radius: float | None = None,
    scale: str | None = None,
    contours: Sequence[float] | None = None,
    marks: Mapping[str, Tensor | ArrayLike] | None = None,
) -> Axes:
    """Hammer's equal-area map of a density, of points, or of both. `ax.images[0]` is the density.

    A cluster too narrow to see at the scale of the map is ringed.

    Args:
        distribution: a law of dim 3, or a flow or fit.
        points: unit vectors, `[n, 3]`.
        coordinates: the system that orients and labels the map, such as "lat-lon".
        centre: the unit vector in the middle.
        radius: show only this many degrees around `centre`, at most 70.
        scale: "sqrt", "log" or "linear". By default "log" if the density has a wide range.
        contours: the masses of the highest-density regions to outline. By default 0.5, 0.9 and
            0.95, unless the density is too ragged for them.
        marks: unit vectors to mark, by Matplotlib marker, as in `{"+": loc}`. Only those in the
            part of the sphere that is shown appear.
    """
    if radius is not None and not 0 < radius <= _WIDEST_WINDOW:
        raise InputError(f"radius must be above 0 and at most {_WIDEST_WINDOW}°, not {radius}")
    convention = convention_of(coordinates)
    projection = Projection.hammer(one_direction(centre, 3, "centre"), convention, radius)
    survey = None if distribution is None else Survey(distribution, 3)
    ax = axes_or_new(ax, 7.0, 3.6)
    draw_map(ax, projection, convention, survey, point_array(points, 3), scale, contours)
    _draw_marks(ax, projection, marks or {})
    return ax


def stereonet(
    distribution: LawLike | None = None,
    points: Tensor | ArrayLike | None = None,
    *,
    ax: Axes | None = None,
    hemisphere: str = "lower",
    scale: str | None = None,
    contours: Sequence[float] | None = None,
    marks: Mapping[str, Tensor | ArrayLike] | None = None,
) -> Axes:
    """The equal-area net of declination and inclination, with north up and east to the right.

    Points that dip down are filled, and those that point up are open. The density is that of
    the "lower" or the "upper" `hemisphere`. The other arguments are those of `hammer`.
    """
    convention = convention_of("dec-inc")
    if hemisphere not in convention.hemispheres:
        raise unknown("hemisphere", hemisphere, convention.hemispheres)
    projection = Projection.stereonet(1 if hemisphere == "lower" else -1, convention)
    survey = None if distribution is None else Survey(distribution, 3)
    ax = axes_or_new(ax, 4.5, 4.5)
    draw_map(ax, projection, convention, survey, point_array(points, 3), scale, contours)
    _draw_marks(ax, projection, marks or {})
    return ax


def draw_map(
    ax: Axes,
    projection: Projection,
    convention: Convention,
    survey: Survey | None,
    points: np.ndarray | None,
    scale: str | None = None,
    contours: Sequence[float] | None = None,
) -> None:
    outline = draw_outline(ax, projection)
    if survey is not None:
        raster = rasterize(survey, projection)
        typical = raster.typical if len(raster.typical) else survey.draw_densities
        width, height = projection.half_size
        image = ax.imshow(
            raster.values,
            cmap=COLOUR_MAP,
            norm=density_norm(typical, max(raster.values.max(), typical.max()), scale),
            extent=(-width, width, -height, height),
            origin="lower",
            interpolation="bilinear",
            interpolation_stage="rgba",
        )
        image.set_clip_path(outline)
        _draw_contours(ax, survey, raster, contours, outline)
        _ring_clusters(ax, raster)
    draw_graticule(ax, projection, convention, dark=survey is not None)
    if points is not None:
        _draw_points(ax, projection, convention, points, dark=survey is not None)


def _draw_contours(
    ax: Axes, survey: Survey, raster: Raster, masses: Sequence[float] | None, outline: Patch
) -> None:
    wanted = sorted(_USUAL_CONTOURS if masses is None else masses)
    # Contours are traced in the logarithm, which stays smooth over many orders of magnitude.
    heights, levels = np.ma.log(raster.at_centres), np.log(survey.thresholds(wanted))
    if heights.max() - heights.min() < 1e-4:  # the uniform law has no highest region
        return
    tracer = contour_generator(raster.x, raster.y, heights, line_type="Separate")
    curves = [tracer.lines(level) for level in levels]
    ragged = sum(map(len, curves)) > _MOST_CONTOUR_PIECES or raster.hidden_mass > _MOST_HIDDEN_MASS
    if masses is None and ragged:
        return
    for index, (mass, pieces) in enumerate(zip(wanted, curves, strict=True)):
        lines = LineCollection(
            pieces,  # type: ignore[arg-type]
            colors="white",
            linewidths=0.8,
            linestyles=_CONTOUR_STYLES[index % len(_CONTOUR_STYLES)],
            label=f"{100 * mass:g} %",
            zorder=2.5,
        )
        ax.add_collection(lines, autolim=False).set_clip_path(outline)


def _ring_clusters(ax: Axes, raster: Raster) -> None:
    """Ring each pixel that holds much of the mass, once for a cluster that straddles several."""
    rows, columns = np.nonzero(raster.masses >= _RINGED_MASS)
    kept: list[tuple[int, int]] = []
    for index in np.argsort(-raster.masses[rows, columns]):
        if all(np.hypot(rows[index] - row, columns[index] - column) > 8 for row, column in kept):
            kept.append((rows[index], columns[index]))
    for row, column in kept:
        place = raster.x[column], raster.y[row]
        # One pixel of the raster can vanish when the image is scaled to the page.
        ax.plot(*place, ".", ms=1.5, color="#fde725", zorder=1.8)
        ax.plot(*place, "o", ms=11, mfc="none", mec="#fde725", mew=1, zorder=4, gid="cluster")


def _draw_points(
    ax: Axes, projection: Projection, convention: Convention, points: np.ndarray, dark: bool
) -> None:
    area, many = marker_area(len(points)), len(points) > 5000
    ink, rim = ("white", "black") if dark else ("black", "none")
    is_open = np.zeros(len(points), dtype=bool)
    if projection.folds == 1:
        # A net shows both hemispheres, each point at its image in the one that is drawn.
        is_open = points[:, 2] < 0
        points = np.column_stack([points[:, :2], np.abs(points[:, 2]) * projection.frame[0, 2]])
    x, y = projection.to_page(points[~is_open]).T
    ax.scatter(x, y, s=area, c=ink, edgecolors=rim, lw=area**0.5 / 8, zorder=2, rasterized=many)
    if is_open.any():
        x, y = projection.to_page(points[is_open]).T
        rings = ax.scatter(x, y, s=2 * area, c="none", edgecolors=ink, lw=0.5, zorder=2)
        rings.set_rasterized(many)
        if dark:  # white alone is lost on the yellow of a peak
            rings.set_path_effects([withStroke(linewidth=1.1, foreground="black")])
    if is_open.any() and not is_open.all():
        key = "filled: {}\nopen: {}".format(*convention.hemispheres)
        ax.text(0, 0, key, transform=ax.transAxes, fontsize=LABEL_SIZE - 1, va="bottom")


def _draw_marks(ax: Axes, projection: Projection, marks: Mapping[str, Tensor | ArrayLike]) -> None:
    for marker, vectors in marks.items():
        places = projection.to_page(unit_vectors(vectors, 3, "a mark").numpy())
        x, y = places[projection.shows(places)].T
        ax.plot(x, y, ls="none", marker=marker, ms=8, mew=1.6, color="#ff5a36", zorder=5)
