"""Which columns hold the direction, and in which coordinates. What is unclear is asked."""

import warnings
from collections.abc import Sequence

import numpy as np

from torchsphere.data.arrays import ArrayTable
from torchsphere.data.coordinates import ANGLES
from torchsphere.data.header import counts_rows
from torchsphere.data.names import Candidate, find_candidates, read_name
from torchsphere.data.numbers import hemisphere
from torchsphere.data.options import ReadOptions
from torchsphere.data.table import Table
from torchsphere.errors import InputError, unknown

UNIT_TOLERANCE = 2e-3  # admits unit vectors rounded to three decimals

_MOST_LISTED = 8


def find_column(table: Table, key: str | int) -> int:
    """The column with this name, in any case, or else at this position, counted from 0."""
    header = table.header or []
    if isinstance(key, str):
        found = [i for i, name in enumerate(header) if name == key] or [
            i for i, name in enumerate(header) if name.casefold() == key.strip().casefold()
        ]
        if len(found) > 1:
            raise InputError(f"{table.name} has several columns {key!r}: give one of {found}")
        if found:
            return found[0]
        if not key.strip().removeprefix("-").isdecimal():
            if not header:
                raise InputError(f"{table.name} has no header: give {key!r} as a position from 0")
            raise InputError(f"{table.name}: {unknown('column', key, header)}")
    if not -table.width <= int(key) < table.width:
        raise InputError(f"{table.name} has no column {key}: they are 0 to {table.width - 1}")
    return int(key) % table.width


def choose_columns(table: Table, options: ReadOptions, extra: Sequence[int]) -> Candidate:
    """The direction's columns. Those in `extra` are taken only if the user names them."""
    if options.columns is not None:
        return _given(table, options.columns, options.coordinates)
    names = [("" if i in extra else name) for i, name in enumerate(_names(table))]
    offered = find_candidates(names)
    found = [c for c in offered if options.coordinates in (None, c.coordinates)]
    if len(found) == 1:
        return found[0]
    if found:
        kinds = {candidate.coordinates for candidate in found}
        option = "`coordinates` or `columns`" if len(kinds) > 1 else "`columns`"
        choices = "; ".join(f"{_listed(table, c.columns)} ({c.coordinates})" for c in found)
        raise InputError(f"{table.name} has several directions: {choices}. Choose with {option}")

    free = [i for i in table.numeric_columns if i not in extra]
    roles = {i: role for i in free if (role := read_name(names[i]).role)}
    if options.coordinates is None:
        return _unlabelled(table, free, roles)
    wanted = [angle.column for angle in ANGLES.get(options.coordinates, ())]
    if len(wanted) == 1 and len(roles) == len(free) == 1:
        return Candidate(options.coordinates, tuple(free))  # a lone theta or lon is an angle
    if len(wanted) == len(free) == 2 and len(roles) == 1 and set(roles.values()) < set(wanted):
        ((column, role),) = roles.items()  # one name is enough to fix the order
        in_order = free.index(column) == wanted.index(role)
        return Candidate(options.coordinates, tuple(free if in_order else reversed(free)))
    if roles:
        raise InputError(
            f"{table.name} has no columns named as {options.coordinates}: "
            f"choose from {_listed(table, free)} with `columns`"
        )
    return _by_position(table, free, options.coordinates)


def _names(table: Table) -> list[str]:
    """The header; without one, 33.9S still names a latitude and 151.2E a longitude."""
    if table.header is not None:
        return table.header
    if isinstance(table, ArrayTable):
        return [""] * table.width
    letters = [set(map(hemisphere, table.first_cells(i))) - {""} for i in range(table.width)]
    names = ["lat" if s <= {"N", "S"} else "lon" if s <= {"E", "W"} else "" for s in letters]
    names = [name if found else "" for name, found in zip(names, letters, strict=True)]
    return names if {"lat", "lon"} <= set(names) else [""] * table.width


def _given(table: Table, keys: Sequence[str | int], coordinates: str | None) -> Candidate:
    columns = tuple(find_column(table, key) for key in keys)
    if len(set(columns)) < len(columns):
        raise InputError(f"`columns` names a column twice: {_listed(table, columns)}")
    names = _names(table)
    for found in find_candidates([names[i] for i in columns]):
        if len(found.columns) == len(columns) and coordinates in (None, found.coordinates):
            # Names fix the order of angles. Positions are taken as given, to overrule a header.
            by_position = all(str(key).removeprefix("-").isdecimal() for key in keys)
            if found.coordinates == "xyz" or (coordinates and by_position):
                return Candidate(found.coordinates, columns)
            return Candidate(found.coordinates, tuple(columns[i] for i in found.columns))
    if coordinates is None and len(columns) < 3:
        raise _which_coordinates(table, columns)
    return _counted(table, coordinates or "xyz", columns)


def _unlabelled(table: Table, free: list[int], roles: dict[int, str]) -> Candidate:
    """Without names or `coordinates`, only unit vectors speak for themselves."""
    if "dec" in roles.values():
        raise InputError(
            f"{table.name}: 'dec' may be the declination of a field or of a star: "
            "set `coordinates` to dec-inc or ra-dec"
        )
    if len(free) > 2 and set(roles.values()) - set("xyz"):
        raise InputError(
            f"{table.name}: the names {_listed(table, free)} do not make a direction: "
            "set `coordinates` and `columns`"
        )
    vectors = _without_counter(table, free) if len(free) > 2 else free
    if len(vectors) > 2 or (len(vectors) == 2 and _is_array_of_unit_vectors(table, vectors)):
        return Candidate("xyz", tuple(vectors))
    raise _which_coordinates(table, vectors)


def _by_position(table: Table, free: list[int], coordinates: str) -> Candidate:
    needed = len(ANGLES[coordinates]) if coordinates in ANGLES else 2
    if len(free) > needed:
        free = _without_counter(table, free)
    if coordinates == "xyz" or len(free) <= needed:
        return _counted(table, coordinates, free)
    if table.header is not None:
        raise InputError(
            f"{table.name}: choose {coordinates} from {_listed(table, free)} with `columns`"
        )
    warnings.warn(
        f"{table.name} has {len(free)} unnamed columns of numbers: {coordinates} is read from "
        f"{_listed(table, free[:needed])} (set `columns` to choose)",
        stacklevel=2,
    )
    return Candidate(coordinates, tuple(free[:needed]))


def _without_counter(table: Table, free: list[int]) -> list[int]:
    if not counts_rows(table.first_cells(free[0])):
        return free
    if table.header is None:
        raise InputError(
            f"{table.name}: column {free[0]} may number the rows: say which hold the direction "
            "with `columns`, counting from 0"
        )
    return free[1:]


def _counted(table: Table, coordinates: str, columns: Sequence[int]) -> Candidate:
    if len(columns) < 2 if coordinates == "xyz" else len(columns) != len(ANGLES[coordinates]):
        needed = "at least 2" if coordinates == "xyz" else len(ANGLES[coordinates])
        raise InputError(
            f"{table.name}: {coordinates} takes {needed} columns of numbers, got {len(columns)}"
        )
    return Candidate(coordinates, tuple(columns))


def _is_array_of_unit_vectors(table: Table, columns: Sequence[int]) -> bool:
    if not isinstance(table, ArrayTable) or table.header is not None:
        return False
    lengths = np.hypot(*np.array(table.head, dtype=np.float64)[:, columns].T)
    return not (np.abs(lengths - 1) > UNIT_TOLERANCE).any()


def _which_coordinates(table: Table, columns: Sequence[int]) -> InputError:
    if not columns:
        return InputError(f"{table.name} has no columns of numbers for a direction")
    if len(columns) == 1:
        return InputError(
            f"{table.name} has one column of numbers, {_listed(table, columns)}: "
            "set `coordinates` to angle if it holds angles on the circle"
        )
    which = f"the columns {_listed(table, columns)}" if table.header else "two unnamed columns"
    return InputError(
        f"{table.name}: cannot tell what {which} are: "
        "set `coordinates` to lat-lon, dec-inc, ra-dec, theta-phi or xyz"
    )


def _listed(table: Table, columns: Sequence[int]) -> str:
    def label(column: int) -> str:
        name = table.label(column)
        return f"{name} at {column}" if (table.header or []).count(name) > 1 else name

    labels = ", ".join(map(label, columns[:_MOST_LISTED]))
    return labels + (", …" if len(columns) > _MOST_LISTED else "")
