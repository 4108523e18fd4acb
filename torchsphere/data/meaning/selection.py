"""Which rows are read."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from torchsphere.data.cells.numbers import as_text
from torchsphere.data.meaning.keys import find_column
from torchsphere.data.tables.table import MOST_LISTED, Block, Table, listed
from torchsphere.support.errors import InputError


def labels(cells: pa.Array) -> pa.Array:
    """Cells as text to compare, in which 100.0 is 100 and TRUE is true."""
    texts = pc.utf8_trim_whitespace(as_text(cells))
    texts = pc.replace_substring_regex(texts, r"^(-?\d+)(?:\.0*|,00?)$", r"\1")
    lower = pc.ascii_lower(texts)
    return pc.if_else(pc.is_in(lower, pa.array(["true", "false"])), lower, texts)


def listed_labels(values: Iterable[str]) -> str:
    return listed(f"{value!r:.30}" for value in values)


class Selection:
    """The rows that have, in each column of `where`, one of its values."""

    def __init__(self, table: Table, where: Mapping[str, Sequence[str]] | None) -> None:
        self._table = table
        values: dict[int, list[str]] = defaultdict(list)
        for key, given in (where or {}).items():
            values[find_column(table, key)] += given
        self.wanted = {column: labels(pa.array(given)) for column, given in values.items()}

    def of(self, block: Block) -> np.ndarray:
        chosen = np.ones(len(block.places), bool)
        for column, values in self.wanted.items():
            chosen &= np.asarray(pc.is_in(labels(block.column(column)), values))
        return chosen

    def require_found(self) -> None:
        """A value that no row has is a slip. Reads on only until each has been seen."""
        seen: dict[int, dict[str, None]] = {column: {} for column in self.wanted}
        absent = {(i, value) for i, values in self.wanted.items() for value in values.to_pylist()}
        any_row = False
        for block in self._table.blocks(sorted(seen)) if seen else ():
            for column in seen:
                found = pc.unique(labels(block.column(column))).to_pylist()
                absent -= {(column, value) for value in found}
                if len(seen[column]) <= MOST_LISTED:
                    seen[column] |= dict.fromkeys(found)
            any_row = any_row or bool(self.of(block).any())
            if any_row and not absent:
                return
        if absent:
            column, value = min(absent)
            raise InputError(
                f"{self._table.name}: `where` asks for {self._table.label(column)}={value}, "
                f"but that column has {listed_labels(seen[column])}"
            )
        if seen:
            raise InputError(f"{self._table.name}: no row meets all the conditions of `where`")
