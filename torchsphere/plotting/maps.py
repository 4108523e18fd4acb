"""Maps of a density and of points on the ordinary sphere."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike
from torch import Tensor

from torchsphere.inference.evaluation import LawLike
from torchsphere.plotting.conventions import Convention, convention_of
from torchsphere.plotting.framing import given_centre
from torchsphere.plotting.graticule import draw_graticule, draw_outline
from torchsphere.plotting.means import Mean, draw_mean, mean_of
from torchsphere.plotting.projections import Projection
from torchsphere.plotting.shading import draw_density
from torchsphere.plotting.style import add_legend, axes_or_new
from torchsphere.plotting.survey import Survey, point_array
from torchsphere.plotting.symbols import draw_marks, draw_points
from torchsphere.support.errors import InputError, unknown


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
    mean: bool = False,
) -> Axes:
    """Hammer's equal-area map of a density, of points, or of both. `ax.images[0]` is the density.

    A cluster too narrow to see at the scale of the map is ringed.

    Args:
        distribution: a law of dim 3, or a flow or fit.
        points: unit vectors, `[n, 3]`.
        coordinates: the system that orients and labels the map, such as "lat-lon".
        centre: the middle, as a unit vector or as two angles of `coordinates` in degrees.
        radius: show only this many degrees around `centre`, at most 70.
        scale: "sqrt", "log" or "linear". By default "log" if the density has a wide range.
        contours: the masses of the highest-density regions to outline. By default 0.5, 0.9 and
            0.95, unless the density is too ragged for them.
        marks: unit vectors to mark, by Matplotlib marker, as in `{"+": loc}`. Only those in the
            part of the sphere that is shown appear.
        mean: draw the mean with its 95 % cone: the fit's, or else Fisher's of the points.
    """
    convention = convention_of(coordinates)
    projection = Projection.hammer(given_centre(centre, coordinates), convention, radius)
    survey = None if distribution is None else Survey(distribution, 3)
    ax = axes_or_new(ax, 7.0, 4.1)
    data = point_array(points, 3)
    found = mean_of(distribution, data, axial=False) if mean else None
    draw_map(ax, projection, convention, survey, data, found, scale, contours)
    draw_marks(ax, projection, marks or {})
    add_legend(ax, [ax], drop=14 if radius is None else 28)
    return ax


def stereonet(
    distribution: LawLike | None = None,
    points: Tensor | ArrayLike | None = None,
    *,
    ax: Axes | None = None,
    coordinates: str = "dec-inc",
    hemisphere: str = "lower",
    scale: str | None = None,
    contours: Sequence[float] | None = None,
    marks: Mapping[str, Tensor | ArrayLike] | None = None,
    mean: bool = True,
    axial: bool | None = None,
) -> Axes:
    """The equal-area net, with north up and east to the right.

    For "dec-inc", points that dip down are filled, those that point up are open, and the density
    is that of the "lower" or the "upper" `hemisphere`. If `axial`, as "trend-plunge" and
    "strike-dip" are by default, each axis meets that hemisphere once, and the density is in
    multiples of the uniform one. The other arguments are those of `hammer`.
    """
    convention = convention_of(coordinates)
    if convention.z_is_up:
        raise InputError(f"{coordinates} has no lower hemisphere: use hammer or density_figure")
    if hemisphere not in convention.hemispheres:
        raise unknown("hemisphere", hemisphere, convention.hemispheres)
    side = 1 if hemisphere == "lower" else -1
    axial = convention.axial if axial is None else axial
    projection = Projection.stereonet(side, convention, axial)
    survey = None if distribution is None else Survey(distribution, 3, axial)
    ax = axes_or_new(ax, 4.5, 5.1)
    data = point_array(points, 3)
    found = mean_of(distribution, data, axial) if mean else None
    draw_map(ax, projection, convention, survey, data, found, scale, contours)
    draw_marks(ax, projection, marks or {})
    add_legend(ax, [ax])
    return ax


def draw_map(
    ax: Axes,
    projection: Projection,
    convention: Convention,
    survey: Survey | None,
    points: np.ndarray | None,
    mean: Mean | None = None,
    scale: str | None = None,
    contours: Sequence[float] | None = None,
) -> None:
    outline = draw_outline(ax, projection)
    if survey is not None:
        draw_density(ax, projection, survey, outline, scale, contours, points is not None)
    draw_graticule(ax, projection, convention)
    if points is not None:
        draw_points(ax, projection, convention, points)
    if mean is not None:
        draw_mean(ax, projection, convention, mean)
