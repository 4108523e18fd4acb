"""Whether angles are in degrees, radians or hours. Where their sizes leave a doubt, it is asked."""

import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from torchsphere.data.coordinates import Angle
from torchsphere.data.tables.table import Table
from torchsphere.support.errors import InputError

# In degrees: room for π/2 rounded to 1.571, and for a latitude computed in float32.
SLACK = {"radians": 0.05, "degrees": 1e-4, "hours": 1e-4}

_FULL_TURN = 6.3  # 2π, however it is rounded
_DAY = 24


def named_units(table: Table, columns: Sequence[int]) -> str | None:
    named = [table.meaning(column).units for column in columns]
    if "radians" in named and set(named) - {"radians", None}:
        raise InputError(f"{table.name} names different units for its angles: set `units`")
    return next((units for units in ("radians", "hours", "degrees") if units in named), None)


def question_degrees(
    name: str, coordinates: str, angles: Sequence[Angle], blocks: Iterable[np.ndarray]
) -> None:
    """Refuse angles that look like radians, and warn of those that may be radians or hours."""
    largest = _largest(blocks, angles)
    if not largest.any():
        return
    small = f"as none is above {largest.max():.4g}"
    if _fits(largest, angles, "radians"):
        raise InputError(
            f"{name}: the angles look like radians, {small}: set `units` to radians or degrees"
        )
    if largest.max() <= _FULL_TURN:
        advice = "set `units` to degrees to confirm, or to radians"
        if len(angles) == 2 and not all(angle.periodic for angle in angles):
            order = " then ".join(angle.meaning for angle in angles)
            advice += f" with the `coordinates` and `columns` that fit ({coordinates} is {order})"
        doubt = f"{name}: the angles may be radians in another order or convention, {small}"
        # A survey may cover a small patch of a map, but hardly a thin wedge at the pole.
        if coordinates == "theta-phi" and _fits(largest[::-1], angles, "radians"):
            raise InputError(f"{doubt}: {advice}")
        hours = ", or to hours" if coordinates == "ra-dec" else ""
        warnings.warn(f"{doubt}. They are read as degrees: {advice}{hours}", stacklevel=2)
    elif coordinates == "ra-dec" and largest[0] <= _DAY:
        warnings.warn(
            f"{name}: no right ascension is above {_DAY}. They are read as degrees: "
            "set `units` to hours if they are hours, or to degrees to confirm",
            stacklevel=2,
        )


def _largest(blocks: Iterable[np.ndarray], angles: Sequence[Angle]) -> np.ndarray:
    """Each column's largest size, read only until it is sure to be in degrees."""
    largest = np.zeros(len(angles))
    around = [angle.periodic for angle in angles]
    for values in blocks:
        largest = np.fmax(largest, np.fmax.reduce(np.abs(values), initial=0))
        if largest[around].max() > _DAY:
            break
    return largest


def _fits(largest: np.ndarray, angles: Sequence[Angle], units: str) -> bool:
    bounds = [(angle.high + SLACK[units]) / angle.degrees_per(units) for angle in angles]
    return bool((largest <= bounds).all())
