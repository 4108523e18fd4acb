"""What every kind of source looks like to the reader: a header and blocks of cells."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pyarrow as pa

from torchsphere.data.names import find_candidates
from torchsphere.data.numbers import is_number
from torchsphere.errors import InputError, unknown

HEAD_ROWS = 200
_BLOCK_ROWS = 2**16
_BLOCK_CELLS = 2**20


@dataclass(frozen=True)
class Block:
    """Consecutive rows: where each stands in the source, and the cells by column.

    The cells of a numeric array stay in one matrix, which is faster in high dimension.
    """

    places: np.ndarray
    cells: dict[int, pa.Array] | np.ndarray


class Table(ABC):
    """A source that can be read in blocks, more than once.

    Attributes:
        name: what messages call the source.
        header: the names of the columns, if they have any.
        head: the first rows as text, from which the notation is worked out.
        place: what the numbers in `Block.places` count.
    """

    name: str
    width: int
    header: list[str] | None
    head: list[list[str]]
    place = "row index"

    @abstractmethod
    def blocks(self, columns: Sequence[int]) -> Iterator[Block]:
        """All rows, with at least the cells of these columns."""

    @cached_property
    def numeric_columns(self) -> list[int]:
        return [i for i in range(self.width) if any(map(is_number, self.first_cells(i)))]

    def first_cells(self, column: int) -> list[str]:
        return [row[column].strip() for row in self.head if column < len(row)]

    def label(self, column: int) -> str:
        return self.header[column] if self.header and self.header[column] else str(column)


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
    titles = [title for title in filled if find_candidates(sheets[title].header or [])] or filled
    if not titles:
        raise InputError(f"{name} has no rows of numbers")
    if len(titles) > 1:
        raise InputError(f"{name} holds several tables: set `sheet` to one of {', '.join(titles)}")
    return sheets[titles[0]]
