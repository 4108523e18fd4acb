"""A distribution on the sky as a multi-order HEALPix FITS file."""

import gzip
import io
import math
import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch.distributions import Distribution

from torchsphere import __version__
from torchsphere.distributions.independent import IndependentProduct
from torchsphere.parametric.evaluation import Evaluator, LawLike
from torchsphere.sphere.constraints import REAL
from torchsphere.support import limits
from torchsphere.support.errors import InputError, unknown
from torchsphere.support.files import write_atomically

SKY_SYSTEMS = {"ra-dec": "C", "galactic": "G"}
_MASS_TOLERANCE, _MOST_MISFIT_MASS, _LARGEST_ORDER = 1e-3, 0.01, 29
_UNITS = {"PROBDENSITY": "sr-1", "DISTMU": "Mpc", "DISTSIGMA": "Mpc", "DISTNORM": "Mpc-2"}


def write_skymap(
    law: LawLike,
    path: str | PathLike[str],
    *,
    coordinates: str = "ra-dec",
    header: Mapping[str, Any] | None = None,
    max_order: int | None = None,
) -> float:
    r"""Write a distribution on the sky to a multi-order HEALPix FITS file, atomically.

    .. math:: \mathrm{UNIQ} = 4 \cdot 4^{\text{order}} + \text{index}, \qquad
        \mathrm{PROBDENSITY} = \frac{1}{|P|} \int_P f(x) \, dx

    Each pixel P has its mean density per steradian. Pixels are split where the mass is and where
    the density varies. The map is never rescaled: if its mass is not within 0.001 of 1, there is a
    warning. It needs the `skymap` extra, which is Astropy.

    A product that starts with a direction and a real number is a position in space. That number
    is the distance in Mpc, and the map gets the columns DISTMU, DISTSIGMA and DISTNORM of
    gravitational-wave alerts, which keep the distance's mean and spread in each pixel.

    Args:
        law: A distribution, flow or fit of dim 3, a batch of one, or such a product. Of any
            other product, pass the direction's `marginal`.
        path: The file, whose name ends in `.fits` or `.fits.gz`.
        coordinates: What the vectors are in, `"ra-dec"` or `"galactic"`. They are not converted.
        header: More cards for the table's header, such as `{"OBJECT": "event 17"}`.
        max_order: The order of the smallest pixels. Finer ones are merged, which keeps the mass.
            Set it for readers that flatten a map, to 12·4^order pixels: order 10 is 0.057° wide.

    Returns:
        The mass in the map.

    Example:
        >>> blob = ts.VonMisesFisher(torch.tensor([0.6, 0.0, 0.8]), 1e5)
        >>> round(ts.write_skymap(blob, "event.fits"), 3)
        1.0
    """
    name = Path(path).name.lower()
    if not name.removesuffix(".gz").endswith((".fits", ".fit")):
        raise InputError(f"cannot write a sky map to {path}: end its name in .fits or .fits.gz")
    if coordinates not in SKY_SYSTEMS:
        raise unknown("coordinates for a sky map", coordinates, SKY_SYSTEMS)
    largest = _LARGEST_ORDER if max_order is None else max_order
    largest = limits.require_count("max_order", largest, 0, _LARGEST_ORDER)
    whole = Evaluator(law)
    sky = Evaluator(direction) if (direction := _direction_of(whole)) is not None else whole
    try:
        from astropy.io import fits
        from astropy_healpix import level_ipix_to_uniq
    except ImportError:
        raise InputError("a sky map needs packages: pip install astropy astropy-healpix") from None
    from torchsphere.exchange.distances import distance_moments
    from torchsphere.exchange.healpix import centres, coarsened, multi_order_map, pixel_area

    fine_orders, fine_indices, densities = multi_order_map(sky)
    orders, indices, rows = coarsened(fine_orders, fine_indices, largest)
    masses = densities * pixel_area(fine_orders)
    columns = {"PROBDENSITY": np.bincount(rows, masses) / pixel_area(orders)}
    cards: list[tuple[str, float, str]] = []
    if sky is not whole:
        moments = distance_moments(whole.law, centres(fine_orders, fine_indices), sky._like)
        distances, cards = _distances(moments, masses, rows)
        columns |= distances
    uniq = fits.Column("UNIQ", "K", array=level_ipix_to_uniq(orders, indices))
    table = fits.BinTableHDU.from_columns(
        [uniq, *(fits.Column(k, "D", unit=_UNITS[k], array=v) for k, v in columns.items())]
    )
    table.header.extend(
        [
            ("PIXTYPE", "HEALPIX", "HEALPix pixelisation"),
            ("ORDERING", "NUNIQ", "Pixel ordering scheme: RING, NESTED, or NUNIQ"),
            ("COORDSYS", SKY_SYSTEMS[coordinates], "Celestial (C) or galactic (G)"),
            ("MOCORDER", int(orders.max()), "Order of the smallest pixels"),
            ("INDXSCHM", "EXPLICIT", "Indexing: IMPLICIT or EXPLICIT"),
            ("CREATOR", f"torchsphere {__version__}", "Program that created this file"),
            *cards,
        ]
    )
    _add_cards(table.header, header or {})
    table.writeto(file := io.BytesIO())
    content = gzip.compress(file.getvalue(), mtime=0) if name.endswith(".gz") else file.getvalue()
    # Resolving leaves a symbolic link in place.
    write_atomically(Path(path).expanduser().resolve(), content)
    mass = float(masses.sum())
    if not abs(mass - 1) <= _MASS_TOLERANCE:
        warnings.warn(
            f"{path} holds a mass of {mass:.4f}, not 1, and was not rescaled: the density is not "
            "normalized, or has more detail than the map resolves",
            stacklevel=2,
        )
    return mass


@torch.no_grad()
def _direction_of(whole: Evaluator) -> Distribution | None:
    """Return the direction of a position in space, or None if there is only a direction."""
    product: Any = whole.law
    if (factors := getattr(product, "factors", (whole.dim,))) == (3,):
        return None
    if factors[:2] != (3, REAL):
        advice = ": pass the direction's marginal" if 3 in factors else ""
        raise InputError(
            "a sky map needs one sphere of dim 3, and then perhaps a distance, "
            f"not {list(factors)}{advice}"
        )
    if isinstance(product, IndependentProduct):
        return product.laws[0]
    if not product.marginal(0).is_exact:
        raise InputError("distances need a flow with passes=1: pass the direction's marginal")
    return product.marginal(0)


def _distances(
    moments: np.ndarray, masses: np.ndarray, rows: np.ndarray
) -> tuple[dict[str, np.ndarray], list[tuple[str, float, str]]]:
    """Return the columns and the header's cards, from fine pixels that are merged into `rows`."""
    from torchsphere.exchange.distances import distance_columns

    # Far from all the mass, a flow's distance may be anything, even beyond the range of its dtype.
    usable = np.isfinite(moments).all(0) & (moments[0] > 0)
    if not masses[~usable].sum() <= _MASS_TOLERANCE:
        raise InputError(
            "the factor after the direction is no distance, since its mean is not a positive "
            "number. For a map of the sky alone, pass the direction's marginal"
        )
    weights, moments = np.where(usable, masses + 1e-300, 0.0), np.where(usable, moments, 0.0)
    merged = np.bincount(rows, weights)
    sums = np.stack([np.bincount(rows, weights * moment) for moment in moments])
    columns, misfits = distance_columns(sums / np.where(merged > 0, merged, 1.0))
    if (share := merged[misfits].sum()) > _MOST_MISFIT_MASS:
        warnings.warn(
            f"for {share:.0%} of the mass the distance's spread is over 0.55 of its mean, which "
            "the columns cannot describe: there they keep the mean, and understate the spread",
            stacklevel=3,
        )
    mean, square = sums.sum(1) / merged.sum()
    return columns, [
        ("DISTMEAN", mean, "Posterior mean distance (Mpc)"),
        ("DISTSTD", math.sqrt(max(0.0, square - mean**2)), "Its standard deviation (Mpc)"),
    ]


def _add_cards(header: Any, cards: Mapping[str, Any]) -> None:
    for key, value in cards.items():
        if key in header:
            raise InputError(f"the header's {key} describes the map, and cannot be set")
        try:
            header[key] = value
        except ValueError as error:
            raise InputError(f"the header cannot hold {key}: {error}") from None
