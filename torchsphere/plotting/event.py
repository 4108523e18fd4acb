"""One posterior on the sphere: where it lies, and its credible regions close up."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike
from torch import Tensor

from torchsphere.parametric.evaluation import LawLike
from torchsphere.plotting import framing
from torchsphere.plotting.conventions import convention_of
from torchsphere.plotting.maps import draw_map
from torchsphere.plotting.projections import Projection, cut_at_seam
from torchsphere.plotting.shading import add_colour_bar
from torchsphere.plotting.style import LABEL_SIZE, MARK_COLOUR, add_legend, new_figure
from torchsphere.plotting.survey import Survey, one_direction
from torchsphere.support.errors import InputError

_SQUARE_DEGREES = math.degrees(1) ** 2
_FRAMED_DRAWS, _LEAST_BOX = 5000, 0.06


def event_figure(
    distribution: LawLike,
    truth: Tensor | ArrayLike | None = None,
    *,
    coordinates: str | None = None,
    levels: Sequence[float] = (0.5, 0.9),
    title: str | None = None,
) -> Figure:
    r"""Draw one posterior on the whole sphere, with close-ups of its credible regions.

    .. math:: R_p = \{x : f(x) > t_p\}, \qquad P(R_p) = p

    The title gives the regions' areas. Up to three parts that lie far apart get a close-up each,
    and a region that spans much of the sphere gets none.

    Args:
        distribution: A distribution, flow or fit of dim 3, or a batch of one. Of a product,
            pass the direction's `marginal`.
        truth: A unit vector to mark. The legend gives its credible level.
        coordinates: The system that orients and labels the maps, such as `"ra-dec"`.
        levels: The masses p of the regions to outline.
        title: A title to replace the default one, or `""` for none.

    Returns:
        The Matplotlib figure.

    Example:
        >>> law = ts.VonMisesFisher(torch.tensor([0.6, 0.0, 0.8]), 1e5)
        >>> figure = ts.plotting.event_figure(law, law.sample(), coordinates="ra-dec")
        >>> figure.savefig("event.png")
    """
    convention = convention_of(coordinates)
    if len(getattr(distribution, "factors", ())) > 1:
        raise InputError("this plot is for one direction: pass a product's marginal")
    point = None if truth is None else one_direction(truth, 3, "truth")
    survey = Survey(distribution, 3)
    masses, densities = _read_levels(levels), survey.draw_densities
    regions = [densities >= threshold for threshold in survey.thresholds(masses)]
    inside = survey.draws[regions[-1]]
    windows = framing.close_ups(inside, point)
    middle = framing.world_centre(survey.draws[:_FRAMED_DRAWS], convention)
    world = Projection.hammer(middle, convention)
    views = [world, *(Projection.hammer(centre, convention, radius) for centre, radius in windows)]

    figure, axes = _layout(len(windows))
    for ax, view in zip(axes, views, strict=True):
        draw_map(ax, view, convention, survey, None, None, contours=masses)
    for name, ax, view in zip("ABC", axes[1:], views[1:], strict=False):
        ax.set_title(name, fontsize=LABEL_SIZE + 1)
        _locate(axes[0], world, view, name)
    if point is not None:
        level = np.mean(densities > survey.density(point[None]))
        label = f"truth, at the level {100 * level:.1f} %"
        for ax, view in zip(axes, views, strict=True):
            if view.shows(place := view.to_page(point)):
                ax.plot(
                    *place, "*", ms=10, mew=0.5, mec="white", c=MARK_COLOUR, zorder=5, label=label
                )
    add_colour_bar(figure, axes, [], axial=False)
    add_legend(figure, axes)
    if title is None:
        # The draws that gave the outlines also measure them, for a distribution of any class.
        areas = [_SQUARE_DEGREES * np.mean(region / densities) for region in regions]
        title = ", ".join(map(_area_in_words, masses, areas))
    if title:
        figure.suptitle(title, fontsize=LABEL_SIZE + 2, parse_math=False, wrap=True)
    return figure


def _read_levels(levels: float | Sequence[float]) -> list[float]:
    try:
        masses = np.unique(np.asarray(levels, dtype=np.float64))
    except (TypeError, ValueError):
        raise InputError(f"levels must be a number or a list of them, not {levels!r}") from None
    if not (masses.size and ((masses > 0) & (masses < 1)).all()):
        raise InputError(f"a level must lie between 0 and 1, as 0.9 does, not {masses.tolist()}")
    return masses.tolist()


def _area_in_words(mass: float, area: float) -> str:
    rounded = float(f"{area:.2g}")  # The Monte Carlo error is about 1 %.
    return f"{100 * mass:g} % in {rounded:,g} deg²"


def _layout(close_ups: int) -> tuple[Figure, list[Axes]]:
    """One close-up stands beside the whole sphere, and more stand in a row below it."""
    if close_ups < 2:
        figure = new_figure(*((10.4, 4.0) if close_ups else (8.4, 4.8)))
        ratios = [1.7, 1] if close_ups else [1]
        return figure, list(figure.subplots(1, len(ratios), squeeze=False, width_ratios=ratios)[0])
    figure = new_figure(3.2 * close_ups + 1.2, 7.2, compress=False)
    grid = figure.add_gridspec(2, close_ups, height_ratios=[1.2, 1])
    places = [grid[0, :], *(grid[1, column] for column in range(close_ups))]
    return figure, [figure.add_subplot(place) for place in places]


def _locate(ax: Axes, world: Projection, view: Projection, name: str) -> None:
    """Outline a close-up on the whole sphere, at a size that can be seen."""
    corners = np.array([(-1, -1), (-1, 1), (1, 1), (1, -1), (-1, -1)])
    edge = np.linspace(corners[:-1], corners[1:], 200, axis=1).reshape(-1, 2)
    outline = world.to_page(view.to_sphere(edge * max(view.half_size[0], _LEAST_BOX)))
    ax.plot(*cut_at_seam(outline).T, color="black", lw=0.6, zorder=4)
    top = outline[outline.sum(-1).argmax()]
    ax.annotate(name, top, (2, 2), textcoords="offset points", fontsize=LABEL_SIZE + 1)
