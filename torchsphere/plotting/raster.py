"""A density on the pixels of a map, with no mass lost between their centres."""

from typing import NamedTuple

import numpy as np

from torchsphere.plotting.projections import Projection
from torchsphere.plotting.survey import Survey

_WORLD_ROWS, _NET_ROWS, _WINDOW_ROWS = 330, 360, 260
# A draw this much denser than the centre of its pixel is in a peak that the grid misses.
_PEAK_RATIO = 4.0


class Raster(NamedTuple):
    x: np.ndarray
    y: np.ndarray
    at_centres: np.ma.MaskedArray
    values: np.ma.MaskedArray
    """The density, with each peak narrower than a pixel spread over its pixel."""
    masses: np.ndarray
    """The share of the draws in each pixel."""
    typical: np.ndarray
    """`values` at the draws that are on the map."""
    hidden_mass: float
    """The mass of the peaks narrower than a pixel."""


def rasterize(survey: Survey, projection: Projection) -> Raster:
    width, height = projection.half_size
    whole = _WORLD_ROWS if projection.folds == 2 else _NET_ROWS
    rows = whole if projection.window is None else _WINDOW_ROWS
    step = 2 * height / rows
    shape = rows, round(2 * width / step)
    x, y = (np.arange(shape[1]) + 0.5) * step - width, (np.arange(rows) + 0.5) * step - height
    page = np.dstack(np.meshgrid(x, y))
    # Pixels reach past the outline, which then cuts a smooth edge.
    shown = projection.shows(page, margin=1.5 * step)
    at_centres = np.zeros(shape)
    at_centres[shown] = survey.density(projection.to_sphere(page[shown]))

    places = projection.to_page(survey.draws)
    seen = projection.shows(places)
    column, row = ((places[seen] + (width, height)) / step).astype(int).T
    pixel = np.ravel_multi_index((row, column), shape, mode="clip")
    hidden = survey.draw_densities[seen] > _PEAK_RATIO * at_centres.flat[pixel]

    def mass_in(pixels: np.ndarray) -> np.ndarray:
        return np.bincount(pixels, minlength=at_centres.size).reshape(shape) / len(places)

    masses = mass_in(pixel)
    # A centre that hits a narrow peak would claim more mass than the draws find in its pixel.
    most = _PEAK_RATIO * (masses + 3 / len(places)) / step**2
    values = np.minimum(at_centres, most) + mass_in(pixel[hidden]) / step**2
    return Raster(
        x,
        y,
        np.ma.masked_array(at_centres, ~shown),
        np.ma.masked_array(values, ~shown),
        masses,
        values.flat[pixel],
        hidden.sum() / len(places),
    )
