"""What every kind of source looks like to the reader: a header and blocks of cells."""

import hashlib
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
import pyarrow as pa

from torchsphere.data.cells.candidates import names_a_direction
from torchsphere.data.cells.names import Name, is_unit, read_name
from torchsphere.data.cells.numbers import is_number
from torchsphere.support.errors import InputError, unknown

HEAD_ROWS = 200
MOST_LISTED = 8
_BLOCK_ROWS = 2**16
_BLOCK_CELLS = 2**20


@dataclass(frozen=True)
class Block:
    """Consecutive rows: where each stands in the source, and the cells by column.

    The cells of a numeric array stay in one matrix, which is faster in high dimension.
    """

    places: np.ndarray
    cells: dict[int, pa.Array] | np.ndarray

    def column(self, column: int) -> pa.Array:
        cells = self.cells
        return (
            cells[column] if isinstance(cells, dict) else pa.array(cells[:, column].astype(float))
        )

    def only(self, rows: np.ndarray) -> "Block":
        """The rows that a mask marks."""
        if rows.all():
            return self
        if isinstance(self.cells, np.ndarray):
            return Block(self.places[rows], self.cells[rows])
        return Block(self.places[rows], {i: cells.filter(rows) for i, cells in self.cells.items()})


class Table(ABC):
    """A source that can be read in blocks, more than once.

    Attributes:
        name: what messages call the source.
        header: the names of the columns, if they have any.
        units: the row of units under the header, if there is one.
        declares_units: whether the format defines `units`, so that none may be passed over.
        head: the first rows as text, from which the notation is worked out.
        encoding: that of a text file.
        place: what the numbers in `Block.places` count.
        is_matrix: whether it is an array of numbers alone, with no text and no names.
        in_memory: whether a program has handed it over, and not a file.
        is_document: whether it is text or a sheet, which people type into.
    """

    name: str
    width: int
    header: list[str] | None
    head: list[list[str]]
    units: Sequence[str] = ()
    encoding: str | None = None
    place = "row index"
    declares_units = False
    is_matrix = False
    in_memory = False
    is_document = False

    @abstractmethod
    def blocks(self, columns: Sequence[int]) -> Iterator[Block]:
        """All rows, with at least the cells of these columns."""

    @cached_property
    def numeric_columns(self) -> list[int]:
        return self.columns_with(is_number)

    def columns_with(self, test: Callable[[str], bool]) -> list[int]:
        """Return the columns in which one of the first cells passes the test."""
        return [i for i in range(self.width) if any(map(test, self.first_cells(i)))]

    def first_cells(self, column: int) -> list[str]:
        return [row[column].strip() for row in self.head if column < len(row)]

    def label(self, column: int) -> str:
        return self.header[column] if self.header and self.header[column] else str(column)

    def meaning(self, column: int) -> Name:
        """What the header and the row of units say about the column."""
        unit = self.units[column] if column < len(self.units) else ""
        return read_name(f"{self.label(column)} ({unit})" if is_unit(unit) else self.label(column))

    def at(self, place: int, column: int | None = None) -> str:
        """How a message names a row, or a cell in it."""
        row = f"{self.name}, {self.place} {place}"
        return row if column is None else f"{row}, column {self.label(column)}"

    def fingerprint(self) -> str:
        """Equal for tables of one kind whose columns have the same names, or the same number."""
        description = repr([self.place, self.width, self.header])
        return hashlib.sha256(description.encode()).hexdigest()[:16]


def listed(words: Iterable[str]) -> str:
    first = list(islice(words, MOST_LISTED + 1))
    return ", ".join(first[:MOST_LISTED]) + (", …" if len(first) > MOST_LISTED else "")


def block_rows(width: int) -> int:
    return max(1, min(_BLOCK_ROWS, _BLOCK_CELLS // max(1, width)))


def choose_sheet(name: str, sheets: dict[str, Table], wanted: str | None) -> Table:
    """The sheet asked for, or else the only one that may hold directions."""
    if wanted is not None:
        for title, sheet in sheets.items():
            if title.strip().casefold() == wanted.strip().casefold():
                return sheet
        raise InputError(f"{name}: {unknown('sheet', wanted, sheets)}")
    filled = [title for title, sheet in sheets.items() if sheet.numeric_columns]
    filled = filled or [title for title, sheet in sheets.items() if sheet.head]
    titles = [title for title in filled if names_a_direction(sheets[title].header or [])] or filled
    if not titles:
        raise InputError(f"{name} has no rows of numbers")
    if len(titles) > 1:
        raise InputError(f"{name} holds several tables: set `sheet` to one of {', '.join(titles)}")
    return sheets[titles[0]]
