"""Finding columns by the keys that a user gives: names, positions and ranges."""

import re
from collections import Counter
from collections.abc import Sequence

from torchsphere.data.tables.table import Table
from torchsphere.support.errors import InputError, unknown

_POSITIONS = re.compile(r"-?\d+(?:\.\.-?\d+)?")


def find_column(table: Table, key: str | int) -> int:
    """The column with this name, in any case, or else at this position, counted from 0."""
    header = table.header or []
    if isinstance(key, str):
        found = [i for i, name in enumerate(header) if name == key] or [
            i for i, name in enumerate(header) if name.casefold() == key.strip().casefold()
        ]
        with_units = [f"{name} ({unit})" for name, unit in zip(header, table.units, strict=False)]
        found = found or [i for i, name in enumerate(with_units) if name == key]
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


def find_columns(table: Table, keys: Sequence[str | int]) -> list[int]:
    """Each key is a column, or a range `FIRST..LAST` that includes both ends."""
    found: list[int] = []
    for key in keys:
        first, dots, last = str(key).partition("..")
        if not (first and dots and last) or key in (table.header or []):
            found.append(find_column(table, key))
            continue
        start, stop = find_column(table, first), find_column(table, last)
        if stop < start:
            raise InputError(f"{table.name}: in the range {key}, {last} stands before {first}")
        found += range(start, stop + 1)
    return found


def are_positions(keys: Sequence[str | int]) -> bool:
    return all(_POSITIONS.fullmatch(str(key)) for key in keys)


def column_keys(table: Table, columns: Sequence[int]) -> list[str | int]:
    """What finds these columns again: their names, if each has its own, or else their positions."""
    counts = Counter(table.header or [])
    names = [table.label(column) for column in columns]
    return [*names] if all(counts[name] == 1 for name in names) else [*columns]
