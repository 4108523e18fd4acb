"""Which columns hold the direction, and in which coordinates. What is unclear is asked."""

import math
import warnings
from collections.abc import Sequence
from contextlib import suppress

from torchsphere.data.cells.candidates import Candidate, Rank, find_candidates
from torchsphere.data.cells.names import read_name
from torchsphere.data.cells.numbers import CellError, Notation, hemisphere, parse_cell
from torchsphere.data.coordinates import ANGLES, column_count
from torchsphere.data.meaning.keys import are_positions, find_columns
from torchsphere.data.options import REAL, ReadOptions
from torchsphere.data.tables.header import counts_rows
from torchsphere.data.tables.table import Table, listed
from torchsphere.support.errors import InputError

UNIT_TOLERANCE = 2e-3  # admits unit vectors rounded to three decimals


def choose_columns(table: Table, options: ReadOptions, extra: Sequence[int]) -> Candidate:
    """The direction's columns. Those in `extra` are taken only if the user names them."""
    if options.columns is not None:
        return _given(table, options)
    names = [("" if i in extra else name) for i, name in enumerate(_names(table))]
    free = [i for i in table.numeric_columns if i not in extra]
    offered = find_candidates(names)
    if found := _named(table, offered, options):
        return _unless_reordered(table, found, free, options)
    firm = {i: name.role for i in free if (name := read_name(names[i])).firm}
    if options.coordinates is None:
        return _unlabelled(table, free, set(firm.values()), offered, options.normalize)
    wanted = [angle.column for angle in ANGLES.get(options.coordinates, ())]
    if len(wanted) == len(free) == 2 and len(firm) < 2 and set(firm.values()) < set(wanted):
        roles = [read_name(names[i]).role for i in free]  # one name is enough to fix the order
        swapped = roles[0] == wanted[1] or roles[1] == wanted[0]
        return Candidate(options.coordinates, tuple(reversed(free) if swapped else free))
    any_angle = options.coordinates == "angles" or len(wanted) == len(free) == 1
    if firm and not any_angle:
        raise InputError(
            f"{table.name} has no columns named as {options.coordinates}: "
            f"choose from {_listed(table, free)} with `columns`"
        )
    return _by_position(table, free, options.coordinates)


def _named(table: Table, offered: list[Candidate], options: ReadOptions) -> Candidate | None:
    """The direction that the names mean, if they mean one."""
    if options.coordinates is not None:
        found = _in_coordinates(offered, options.coordinates)
    else:
        found = [c for c in offered if c.rank < Rank.HINT]
        # Beside other names, x, y and z may be a position.
        vectors = [c for c in found if c.coordinates == "xyz" and not options.normalize]
        positions = [c for c in vectors if not _are_unit_vectors(table, c.columns)]
        if len(offered) > len(vectors):
            found = [c for c in found if c not in positions]
    # A dip direction is a letter or a number, and as a number it needs no rule for the strike.
    found = [c for c in found if c.columns[0] in table.numeric_columns] or found
    if dips := [c.columns[1] for c in found if c.coordinates == "dipdir-dip"]:
        found = [c for c in found if c.coordinates != "strike-dip" or c.columns[1] not in dips]
    if not found:
        return None
    found = _lone_circle_first(table, found)
    first = [c for c in found if c.rank == found[0].rank]
    if len(first) > 1:
        kinds = {candidate.coordinates for candidate in first}
        option = "`coordinates` or `columns`" if len(kinds) > 1 else "`columns`"
        raise InputError(
            f"{table.name} has several directions: {_described(table, first)}. Choose with {option}"
        )
    if others := [c for c in found[1:] if c.rank == Rank.ORIENTATION]:
        warnings.warn(
            f"{table.name}: {_described(table, first)} are read, not {_described(table, others)}: "
            "set `coordinates` to choose",
            stacklevel=2,
        )
    return found[0]


def _lone_circle_first(table: Table, found: list[Candidate]) -> list[Candidate]:
    """The only column called an angle is meant, even beside a plane or torsions."""
    circles = [candidate for candidate in found if candidate.rank == Rank.CIRCLE]
    if found[0].rank != Rank.ORIENTATION or len(circles) != 1:
        return found
    others = set(found[0].columns) - set(circles[0].columns)
    if any("angle" in table.label(column).lower() for column in others):
        return found
    return circles + [candidate for candidate in found if candidate not in circles]


def _unless_reordered(
    table: Table, found: Candidate, columns: Sequence[int], options: ReadOptions
) -> Candidate:
    """Four columns alone are also a vector, whose order changes only if the user asks."""
    if found.coordinates != "quaternion" or options.coordinates is not None:
        return found
    written = tuple(_without_counter(table, list(columns)) if len(columns) > 4 else columns)
    if len(written) != 4 or written == found.columns:
        return found
    warnings.warn(
        f"{table.name}: {_listed(table, written)} are read as a vector, in this order: "
        "set `coordinates` to quaternion if they are rotations, or to xyz to confirm",
        stacklevel=2,
    )
    return Candidate("xyz", written)


def _in_coordinates(offered: list[Candidate], coordinates: str) -> list[Candidate]:
    """A dip direction stands in for a strike."""
    planes = [c for c in offered if c.coordinates == "dipdir-dip" and c.rank < Rank.HINT]
    found = [candidate for candidate in offered if candidate.coordinates == coordinates]
    return found or (planes if coordinates == "strike-dip" else [])


def _names(table: Table) -> list[str]:
    """The header; without one, 33.9S still names a latitude and 151.2E a longitude."""
    if table.header is not None:
        return table.header
    if table.is_matrix:
        return [""] * table.width
    sides = {"N": "lat", "S": "lat", "E": "lon", "W": "lon"}
    names = []
    for column in range(table.width):
        roles = {sides.get(side, "") for side in map(hemisphere, table.first_cells(column)) if side}
        names.append(roles.pop() if len(roles) == 1 else "")
    return names if {"lat", "lon"} <= set(names) else [""] * table.width


def _given(table: Table, options: ReadOptions) -> Candidate:
    keys, coordinates = options.columns or (), options.coordinates
    columns = tuple(find_columns(table, keys))
    if len(set(columns)) < len(columns):
        raise InputError(f"`columns` names a column twice: {_listed(table, columns)}")
    if coordinates == REAL:
        return Candidate(REAL, columns)
    names = _names(table)
    offered = [
        found._replace(columns=tuple(columns[i] for i in found.columns))
        for found in find_candidates([names[i] for i in columns])
        if len(found.columns) == len(columns)
    ]
    sure = [candidate for candidate in offered if candidate.rank < Rank.HINT]
    # Names fix the order of angles. Positions are taken as given, to overrule a header.
    if coordinates and are_positions(keys):
        return _counted(table, coordinates, columns)
    for found in _in_coordinates(offered, coordinates) if coordinates else sure:
        if found.coordinates == "xyz":
            return found._replace(columns=columns)
        return _unless_reordered(table, found, columns, options)
    if coordinates is None and len(columns) < 3:
        raise _which_coordinates(table, columns, offered)
    return _counted(table, coordinates or "xyz", columns)


def _unlabelled(
    table: Table, free: list[int], roles: set[str | None], offered: list[Candidate], normalize: bool
) -> Candidate:
    """Without sure names or `coordinates`, only unit vectors speak for themselves."""
    hints = [candidate for candidate in offered if candidate.rank == Rank.HINT]
    if "dec" in roles:
        raise InputError(
            f"{table.name}: 'dec' may be the declination of a field or of a star: "
            "set `coordinates` to dec-inc or ra-dec"
        )
    vectors = _without_counter(table, free) if len(free) > 2 else free
    unit = _are_unit_vectors(table, vectors)
    if hints and (roles or not (unit or normalize)):
        raise _which_coordinates(table, vectors, hints)
    if len(free) > 2 and roles - set("xyz"):
        raise InputError(
            f"{table.name}: the names {_listed(table, free)} do not make a direction: "
            "set `coordinates` and `columns`"
        )
    if len(vectors) > 2 or (len(vectors) == 2 and table.is_matrix and unit):
        return Candidate("xyz", tuple(vectors))
    raise _which_coordinates(table, vectors, hints)


def _by_position(table: Table, free: list[int], coordinates: str) -> Candidate:
    needed = column_count(coordinates)
    if len(free) > (needed or 2):
        free = _without_counter(table, free)
    if needed is None or len(free) <= needed:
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
    needed = column_count(coordinates)
    if len(columns) != needed if needed else len(columns) < 2:
        raise InputError(
            f"{table.name}: {coordinates} takes {needed or 'at least 2'} columns of numbers, "
            f"got {len(columns)}"
        )
    return Candidate(coordinates, tuple(columns))


def _are_unit_vectors(table: Table, columns: Sequence[int]) -> bool:
    """Whether none of the first rows says otherwise."""
    for row in table.head:
        with suppress(CellError, IndexError):
            length = math.hypot(*(parse_cell(row[i], Notation()) for i in columns))
            if abs(length - 1) > UNIT_TOLERANCE:
                return False
    return True


def _which_coordinates(table: Table, columns: Sequence[int], hints: list[Candidate]) -> InputError:
    if hints:
        hint = max(hints, key=lambda candidate: len(candidate.columns))
        meanings = [angle.meaning for angle in ANGLES.get(hint.coordinates, ())]
        meaning = " and ".join(meanings) or {"angles": "angles on a torus"}.get(
            hint.coordinates, "a rotation"
        )
        return InputError(
            f"{table.name}: {_listed(table, hint.columns)} may be {meaning}: "
            f"if so, set `coordinates` to {hint.coordinates}"
        )
    if not columns:
        return InputError(f"{table.name} has no columns of numbers for a direction")
    if len(columns) == 1:
        return InputError(
            f"{table.name} has one column of numbers, {_listed(table, columns)}: set "
            "`coordinates` to angle if it holds angles on the circle, or to bearing if from north"
        )
    which = f"the columns {_listed(table, columns)}" if table.header else "two unnamed columns"
    pairs = ", ".join(name for name, angles in ANGLES.items() if len(angles) == 2)
    return InputError(
        f"{table.name}: cannot tell what {which} are: set `coordinates` to {pairs}, angles or xyz"
    )


def _described(table: Table, candidates: list[Candidate]) -> str:
    return "; ".join(f"{_listed(table, c.columns)} ({c.coordinates})" for c in candidates)


def _listed(table: Table, columns: Sequence[int]) -> str:
    def label(column: int) -> str:
        name = table.label(column)
        return f"{name} at {column}" if (table.header or []).count(name) > 1 else name

    return listed(map(label, columns))
