"""Telling the title, the header and the data apart in the first rows of a table."""

import re
from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

from torchsphere.data.names import is_unit, names_a_direction, read_name
from torchsphere.data.numbers import hemisphere, is_missing, is_number

Row = list[str]

_RULER = re.compile(r"[-=_:+| ]*[-=_]{3}[-=_:+| ]*")
_LETTER_AND_INDEX = re.compile(r" *[NSEW]\d+ *", re.I)


class Layout(NamedTuple):
    header: Row | None
    start: int  # the index of the first row of data
    width: int
    units: Sequence[str] = ()


def find_layout(rows: Sequence[Row], wanted: Sequence[str | int], spaced: bool) -> Layout:
    """Whatever follows the header counts as data, so that a faulty first row is reported.

    Args:
        wanted: the columns that the user asked for, which mark the header.
        spaced: whether spaces separate the cells, as they do the words of a title.
    """
    numbers = [{i for i in range(len(row)) if _holds_number(rows, row, i)} for row in rows]
    data = [row for row, found in zip(rows, numbers, strict=True) if found]
    if not data:  # under a header, the numbers may begin after many rows with missing values
        for i, row in enumerate(rows):
            if names_columns(row, wanted):
                return Layout([cell.strip() for cell in row], i + 1, len(row))
        return Layout(None, len(rows), 0)
    # Ties go to the later rows, which are less likely to be a title.
    width = Counter(map(len, reversed(data))).most_common(1)[0][0]
    counts = Counter(column for found in numbers for column in found)
    usual = {column for column, count in counts.items() if 2 * count > len(data)}

    def fits(row: Row) -> bool:
        return len(row) == width if spaced else len(row) > max(usual, default=0)

    def is_worded(i: int) -> bool:
        """Whether words stand over all columns of numbers. One cell over several is a title."""
        if not fits(rows[i]) or len(rows[i]) == 1 < width:
            return False
        return not any(j in numbers[i] or is_missing(rows[i][j]) for j in usual)

    def is_data(i: int) -> bool:
        if numbers[i] & usual:
            return fits(rows[i]) or not spaced
        return len(rows[i]) == width and all(is_missing(rows[i][j]) for j in usual if j < width)

    def ruled(i: int) -> bool:
        over_numbers = (cell for j, cell in enumerate(rows[i]) if j in usual)
        return any(_RULER.fullmatch("".join(cells)) for cells in (rows[i], over_numbers))

    complete = (i for i, found in enumerate(numbers) if found and usual <= found and fits(rows[i]))
    first = next(complete, rows.index(data[-1]))
    above = [i for i in range(first) if not all(map(is_missing, rows[i]))]
    row_names = _has_row_names(rows[first:])
    named = [i for i in above if names_columns(rows[i], wanted)]
    fitting = [i for i in named if fits(rows[i]) or (row_names and len(rows[i]) == width - 1)]
    worded = [i for i in above if is_worded(i)]
    # A header that does not fit is still one, unless it reads like a sentence.
    unfitting = [i for i in named if not spaced or len(rows[i]) < width]
    if not (choices := fitting[-1:] or worded or unfitting[-1:]):
        titles = [i for i in above if not is_data(i)]
        # Empty cells under a title are a gap; at the very top they are missing values.
        untitled = (i for i in range(first) if i not in titles and (any(rows[i]) or not titles))
        start = next(untitled, first)
        return Layout(None, start, width if spaced else max(map(len, rows[start:])))

    start = choices[0] + 1
    header = [" ".join(cell.strip("\ufeff").split()) for cell in rows[start - 1]]
    if row_names and len(header) == width - 1:
        header.insert(0, "")
    units: Row = []
    while start < first and not numbers[start] & usual:
        # Whatever stands between a header and a ruler is a row of units, known or not.
        if any(map(is_unit, rows[start])) or (not numbers[start] and ruled(start + 1)):
            units = units if ruled(start) else rows[start]
        elif not ruled(start):
            break
        start += 1
    if spaced and len(units) != len(header):  # a column without a unit left no cell
        angles = [read_name(name).role is not None for name in header]
        known = iter([unit for unit in units if is_unit(unit)])
        units = [next(known, "") if is_angle else "" for is_angle in angles]
    return Layout(header, start, len(header), units)


def names_columns(row: Row, wanted: Sequence[str | int]) -> bool:
    """Whether the row has the names of a direction, or those that the user asked for."""
    names = {name.casefold() for name in wanted if isinstance(name, str) and not is_number(name)}
    if names and names <= {cell.strip().casefold() for cell in row}:
        return True
    # The parts of a sentence that a comma has cut are not names.
    short = [cell.strip() if len(read_name(cell).family) < 3 else "" for cell in row]
    return names_a_direction(short)


def counts_rows(cells: Sequence[str], least: int = 3) -> bool:
    """Whether the cells are 0, 1, 2, … or 1, 2, 3, …"""
    whole = [cell.strip().removesuffix(".0") for cell in cells]
    runs = ([str(i + start) for i in range(len(cells))] for start in (0, 1))
    return len(cells) >= least and whole in runs


def _holds_number(rows: Sequence[Row], row: Row, column: int) -> bool:
    """e12 is a longitude among its like, and otherwise the name of a column."""
    if not _LETTER_AND_INDEX.fullmatch(row[column]):
        return is_number(row[column])
    others = [r[column] for r in rows if r is not row and column < len(r)]
    return any(map(hemisphere, others)) or not any(map(is_number, others))


def _has_row_names(data: Sequence[Row]) -> bool:
    """R writes each row's name first, and leaves that column out of the header."""
    firsts = [row[0] for row in data if row]
    # Text alone is not enough: it may be a site's name, with a cell too many further on.
    return counts_rows(firsts, least=2) and all(row[-1].strip() for row in data if row)
