"""A finished figure of a distribution and its data, in any dimension."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from torch import Tensor

from torchsphere.data.coordinates import is_axial
from torchsphere.data.options import ROTATIONS
from torchsphere.models.mixtures.averaged import GroupAveraged
from torchsphere.parametric.evaluation import Evaluator, LawLike, unit_vectors
from torchsphere.parametric.result import FitResult
from torchsphere.plotting.circular import circle
from torchsphere.plotting.conventions import convention_of
from torchsphere.plotting.framing import given_centre
from torchsphere.plotting.map_figure import map_figure
from torchsphere.plotting.marginals import marginals_figure, product_points, split_factors
from torchsphere.plotting.means import means_of
from torchsphere.plotting.panels import Factor
from torchsphere.plotting.poles import pole_figure
from torchsphere.plotting.principal import principal_figure
from torchsphere.plotting.rose import rose_figure
from torchsphere.plotting.style import LABEL_SIZE, new_figure, with_points
from torchsphere.plotting.survey import MOST_DETAIL, with_weights
from torchsphere.sphere.sampling import seeded
from torchsphere.sphere.symmetry import Symmetry, group_of
from torchsphere.support import limits
from torchsphere.support.errors import InputError, unknown

_PROJECTIONS = {2: ("circle",), 3: ("hammer", "stereonet"), 4: ("principal", "rotations", "poles")}
_KNOWN = (*(name for names in _PROJECTIONS.values() for name in names), "marginals")
_LEAST_DRAWS = 10_000


def density_figure(
    distribution: LawLike,
    points: Tensor | ArrayLike | None = None,
    *,
    weights: Tensor | ArrayLike | None = None,
    coordinates: str | Sequence[str | None] | None = None,
    period: float | Sequence[float | None] | None = None,
    projection: str | None = None,
    centre: Tensor | ArrayLike | None = None,
    radius: float | None = None,
    scale: str | None = None,
    axial: bool | None = None,
    symmetry: Symmetry | None = None,
    mean: bool | None = None,
    names: Sequence[str] | None = None,
    show: Sequence[int | str] | None = None,
    detail: int = MOST_DETAIL,
    subject: str | None = None,
    title: str | None = None,
) -> Figure:
    """Draw a complete figure of a distribution and its data, in any dimension.

    A distribution within a few degrees of one direction also gets a close-up. More than 1,000
    points would hide the density, so they get a map of their own. A product is shown by its
    marginals. :doc:`/pictures` shows what is drawn in each case.

    Args:
        distribution: A distribution, flow or fit, or a batch of one.
        points: The data, of shape `(n, dim)`.
        weights: A weight for each point, of shape `(n,)`, for histograms, means and symbols.
        coordinates: The system that orients and labels the picture, such as `"lat-lon"`. A product
            takes one for each factor.
        period: The length of a full turn of a circle, in which it is labelled, such as 24 for
            hours. A product takes one for each factor, or None.
        projection: `"circle"` in dim 2, `"hammer"` or `"stereonet"` in dim 3, `"rotations"` or
            `"poles"` in dim 4, or `"principal"` from dim 4 on. Stereonets are the default for
            `"dec-inc"`, for axes and for mass that surrounds a pole, `"rotations"` for any
            coordinates of them, and pole figures under a symmetry.
        centre: The middle of the map, as a unit vector or as two angles of `coordinates` in
            degrees. By default it is chosen to keep the mass away from the edge.
        radius: Show only this many degrees around `centre`, at most 70.
        scale: The scale of the density: `"sqrt"`, `"log"` or `"linear"`. By default it is `"log"`
            if the density has a wide range.
        axial: Whether x and −x are the same observation. By default `coordinates` or the model
            decides.
        symmetry: The symmetry of a crystal or an object, as in :func:`torchsphere.fit`, which
            makes poles equivalent. By default it is the model's.
        mean: Whether to draw the mean with its 95 % confidence cone. By default it is drawn for
            a fit, and for geological coordinates such as `"dec-inc"`.
        names: The labels of a product's factors.
        show: At most eight factors to draw, by name or by position from 0. By default, the first
            eight.
        detail: The resolution, from 0 to 3. Each step halves a map's pixels where the density
            needs it, and doubles the number of samples for marginals.
        subject: The words for the model and the points in the default title.
        title: A title to replace the default one, or `""` for none.

    Returns:
        The Matplotlib figure.

    Example:
        >>> law = ts.VonMisesFisher(torch.tensor([0.6, 0.0, 0.8]), 20.0)
        >>> figure = ts.plotting.density_figure(law, law.sample((50,)), coordinates="lat-lon")
        >>> figure.savefig("density.png")
    """
    law = Evaluator(distribution)
    detail = limits.require_count("detail", detail, 0, MOST_DETAIL)
    factors = getattr(law.law, "factors", ())
    is_product = len(factors) > 1 or "real" in factors
    data = np.zeros((0, law.dim))
    if points is not None:
        data = (
            product_points(law.law, points) if is_product else unit_vectors(points, law.dim).numpy()
        )
    data, weights = with_weights(data, weights)
    _check_projection(projection, law.dim, is_product)
    if is_product or law.dim != 4:
        _refuse("rotations", symmetry=symmetry)
    if symmetry is None:
        symmetry = getattr(distribution, "symmetry", None)
    if symmetry is None and isinstance(law.law, GroupAveraged):
        symmetry = law.law.group
    if projection is None and law.dim == 4 and not is_product:
        usual = "rotations" if coordinates in ("rotations", *ROTATIONS) else "principal"
        projection = usual if symmetry is None else "poles"
    if is_product or law.dim != 3:
        _refuse("a map of dim 3", centre=centre, radius=radius)
    if is_product or law.dim > 3:
        _refuse("one sphere of dim 2 or 3", scale=scale, mean=mean or None)

    if is_product:
        _refuse("one sphere: a product knows which factors are axes", axial=axial or None)
        shown = split_factors(
            law.law, data, weights, _LEAST_DRAWS << detail, coordinates, period, names, show
        )
        some = (
            "" if len(shown) == len(factors) else f"{len(shown)} of the {len(factors)} factors of "
        )
        rose = rose_figure(shown)
        figure = rose or marginals_figure(shown)
        opening = f"{'Rose' if rose else 'Marginals'} of {some}the"
    else:
        _refuse("a product", names=names, show=show)
        if not (coordinates is None or isinstance(coordinates, str)):
            raise InputError(f"one sphere has one system of coordinates, not {coordinates}")
        if isinstance(period, Sequence) or (period is not None and law.dim > 2):
            raise InputError(f"period is one number for each circle, not {period} in dim {law.dim}")
        if axial is None:
            axial = is_axial(coordinates) or bool(getattr(distribution, "antipodal", False))
        if law.dim == 2:
            figure, opening = new_figure(4.8, 5.5), "Density of the"
            dial = "bearing" if coordinates == "bearing" else None
            ax = figure.add_subplot()
            circle(
                distribution,
                data if len(data) else None,
                weights=weights,
                ax=ax,
                scale=scale,
                coordinates=dial,
                period=period,
                axial=axial,
                mean=mean is not False,
            )
        elif law.dim == 3:
            convention, opening = convention_of(coordinates), "Density of the"
            if mean is None:
                mean = isinstance(distribution, FitResult) or not convention.z_is_up
            figure = map_figure(
                law,
                data,
                weights,
                convention,
                projection=projection,
                centre=None if centre is None else given_centre(centre, coordinates),
                radius=radius,
                scale=scale,
                axial=axial,
                detail=detail,
                means=means_of(distribution, data, weights, axial) if mean else [],
            )
        elif projection == "poles":
            group = group_of("triclinic" if symmetry is None else symmetry)
            figure = pole_figure(_draws(law, detail), data, weights, group)
            opening = "Pole figures of the"
        elif projection == "rotations":
            turns = Factor("", _draws(law, detail), data, "quaternion", True, weights=weights)
            figure, opening = marginals_figure([turns]), "Rotations of the"
        else:
            figure, opening = principal_figure(law, data, weights, axial), "Draws from the"
    if title is None:
        name = f"{distribution.model} fit" if isinstance(distribution, FitResult) else "model"
        noun = "data point" if weights is None else "weighted point"
        title = f"{opening} {subject or with_points(name, len(data), noun)}"
    if title:
        figure.suptitle(title, fontsize=LABEL_SIZE + 2, parse_math=False, wrap=True)
    return figure


def _draws(law: Evaluator, detail: int) -> np.ndarray:
    with seeded(0):
        return law.sample(_LEAST_DRAWS << detail).numpy()


def _refuse(purpose: str, **arguments: object) -> None:
    for name, value in arguments.items():
        if value is not None:
            raise InputError(f"{name} is only for {purpose}")


def _check_projection(projection: str | None, dim: int, is_product: bool) -> None:
    if projection is not None and projection not in _KNOWN:
        raise unknown("projection", projection, _KNOWN)
    possible = ("marginals",) if is_product else _PROJECTIONS.get(dim, ("principal",))
    if projection not in (None, *possible):
        what = "a product" if is_product else f"dim {dim}"
        raise InputError(f"'{projection}' cannot show {what}: use {' or '.join(possible)}")
