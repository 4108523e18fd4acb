"""Whether angles are in degrees, radians or hours. Where their sizes leave a doubt, it is asked."""

import warnings
from collections.abc import Iterable, Sequence

import numpy as np

from torchsphere.data.cells.names import is_unit
from torchsphere.data.coordinates import Angle
from torchsphere.data.options import CIRCLES, UNITS, Units
from torchsphere.data.tables.table import Table
from torchsphere.support.errors import InputError

_FULL_TURN = 6.3  # 2π, however it is rounded
_DAY = 24


def slack(units: Units) -> float:
    """In degrees: room for π/2 rounded to 1.571, and for a latitude computed in float32."""
    return 0.05 if units == "radians" else 1e-4


def named_units(table: Table, columns: Sequence[int]) -> tuple[Units | None, list[Units | None]]:
    """Return the units in which to answer, and those that the header states for each column."""
    for column in columns if table.declares_units else ():
        if (unit := table.units[column]) and not is_unit(unit):
            raise InputError(
                f"{table.name}: column {table.label(column)} is in {unit}, which is not read: "
                "convert it to degrees, radians or hours"
            )
    named = [table.meaning(column).units for column in columns]
    stated = set(named) - {None}
    if len(stated) == 1 and ((only := stated.pop()) in UNITS or not isinstance(only, str)):
        return only, named
    if None in named and any(named):
        raise InputError(f"{table.name} names units for only some of its angles: set `units`")
    return ("hours" if "hours" in named else "degrees" if any(named) else None), named


def question_degrees(
    name: str, coordinates: str, angles: Sequence[Angle], blocks: Iterable[np.ndarray]
) -> None:
    """Refuse angles that look like radians, and warn of those that may be radians or hours."""
    largest = _largest(blocks, angles)
    if not largest.any():
        return
    small = f"as none is above {largest.max():.4g}"
    period = ", or `period` to the length of a full turn" if coordinates in CIRCLES else ""
    if period and largest.max() <= 1:
        raise InputError(
            f"{name}: the angles look like fractions of a day or of a turn, {small}: if so, set "
            "`period` to 1, and otherwise `units` to radians or degrees"
        )
    if _fits(largest, angles, "radians"):
        raise InputError(
            f"{name}: the angles look like radians, {small}: "
            f"set `units` to radians or degrees{period}"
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
        warnings.warn(f"{doubt}. They are read as degrees: {advice}{hours}{period}", stacklevel=2)
    elif coordinates == "ra-dec" and largest[0] <= _DAY:
        warnings.warn(
            f"{name}: no right ascension is above {_DAY}. They are read as degrees: "
            "set `units` to hours if they are hours, or to degrees to confirm",
            stacklevel=2,
        )
    elif coordinates == "angle" and largest[0] <= _DAY:
        warnings.warn(
            f"{name}: the angles may be hours or months, {small}. They are read as degrees: "
            f"set `units` to degrees to confirm, or to hours{period}",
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
    bounds = [(angle.high + slack(units)) / angle.degrees_per(units) for angle in angles]
    return bool((largest <= bounds).all())
