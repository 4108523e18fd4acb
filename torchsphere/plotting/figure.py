"""A finished figure of a law and its data, in any dimension."""

import numpy as np
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from torch import Tensor

from torchsphere import limits
from torchsphere.errors import InputError, unknown
from torchsphere.inference.evaluation import Evaluator, LawLike, unit_vectors
from torchsphere.inference.result import FitResult
from torchsphere.plotting.captions import counted, describe
from torchsphere.plotting.circular import circle
from torchsphere.plotting.conventions import convention_of
from torchsphere.plotting.framing import given_centre
from torchsphere.plotting.map_figure import map_figure
from torchsphere.plotting.principal import principal_figure
from torchsphere.plotting.style import LABEL_SIZE, new_figure
from torchsphere.plotting.survey import MOST_DETAIL

_PROJECTIONS = {2: ("circle",), 3: ("hammer", "stereonet"), 4: ("principal",)}


def density_figure(
    distribution: LawLike,
    points: Tensor | ArrayLike | None = None,
    *,
    coordinates: str | None = None,
    projection: str | None = None,
    centre: Tensor | ArrayLike | None = None,
    radius: float | None = None,
    scale: str | None = None,
    axial: bool | None = None,
    detail: int = MOST_DETAIL,
    title: str | None = None,
) -> Figure:
    """A figure of a law, flow or fit, with the unit vectors `points` if given.

    A law within a few degrees of one direction also gets a close-up. More than 1,000 points
    would hide the density, and get a map of their own.

    Args:
        coordinates: the system that orients and labels the picture, such as "lat-lon".
        projection: "circle" for dim 2; "hammer" or "stereonet" for dim 3; "principal" for more.
            By default, nets serve "dec-inc", axes, and mass that surrounds a pole.
        centre: the middle of the map, as a unit vector or as two angles of `coordinates` in
            degrees. By default it keeps the mass away from the edge.
        radius: show only this many degrees around `centre`, at most 70.
        scale: "sqrt", "log" or "linear". By default "log" if the density has a wide range.
        axial: whether x and −x are one axis. By default, as `coordinates` implies.
        detail: from 0 to 3. Each step halves a map's pixels where the density needs it.
        title: replaces the one that says what is drawn; "" for none.
    """
    law = Evaluator(distribution)
    data = None if points is None else unit_vectors(points, law.dim)
    _check_projection(projection, law.dim)
    limits.require_count("detail", detail, 0, MOST_DETAIL)
    if law.dim != 3 and (centre is not None or radius is not None):
        raise InputError(f"centre and radius are for maps of dim 3, but the law has dim {law.dim}")
    if law.dim > 3 and scale is not None:
        raise InputError(f"scale is for dim 2 and 3: dim {law.dim} is shown by draws from the law")
    if law.dim == 2:
        figure = new_figure(4.8, 5.4)
        ax = figure.add_subplot()
        circle(law.law, data, ax=ax, scale=scale, coordinates=coordinates, axial=bool(axial))
    elif law.dim == 3:
        convention = convention_of(coordinates)
        figure = map_figure(
            law,
            np.zeros((0, 3)) if data is None else data.numpy(),
            convention,
            projection=projection,
            centre=None if centre is None else given_centre(centre, coordinates),
            radius=radius,
            scale=scale,
            axial=convention.axial if axial is None else axial,
            detail=detail,
        )
    else:
        figure = principal_figure(law, data)
    if title is None:
        name = f"{distribution.model} fit" if isinstance(distribution, FitResult) else "model"
        title = describe(name, law.dim, None if data is None else counted(len(data), "data point"))
    if title:
        figure.suptitle(title, fontsize=LABEL_SIZE + 2, parse_math=False, wrap=True)
    return figure


def _check_projection(projection: str | None, dim: int) -> None:
    known = [name for names in _PROJECTIONS.values() for name in names]
    if projection is not None and projection not in known:
        raise unknown("projection", projection, known)
    if projection not in (None, *(possible := _PROJECTIONS[min(dim, 4)])):
        raise InputError(f"'{projection}' cannot show dim {dim}: use {' or '.join(possible)}")
