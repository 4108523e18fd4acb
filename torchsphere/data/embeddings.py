"""A context kept apart from its table: a `.npy` matrix with one row for each of the table's."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Self

import numpy as np

from torchsphere.data.tables.arrays import ArrayTable, map_npy
from torchsphere.data.tables.table import block_rows
from torchsphere.support.errors import InputError


def context_file(keys: Sequence[str | int]) -> str | None:
    """The file among a context's keys, which are otherwise columns."""
    files = [key for key in keys if isinstance(key, str) and key.lower().endswith(".npy")]
    if files and len(keys) > 1:
        raise InputError(f"the context is either columns or one file, such as {files[0]} alone")
    return files[0] if files else None


class Embeddings:
    def __init__(self, table: ArrayTable) -> None:
        if not table.is_matrix or not table.width:
            raise InputError(f"{table.name} should be a plain matrix of numbers")
        self._table, self.width = table, table.width

    @classmethod
    def mapped(cls, file: str) -> Self:
        try:
            return cls(map_npy(Path(file).expanduser(), file))
        except OSError as error:
            raise InputError(f"cannot read {file}: {error.strerror}") from None

    def take(self, places: np.ndarray) -> np.ndarray:
        numbers = np.asarray(self._table.take(places, ()).cells, np.float64)
        if not (finite := np.isfinite(numbers).all(1)).all():
            row = self._table.at(places[finite.argmin()])
            raise InputError(f"{row}: the context is not finite")
        return numbers

    def require_rows(self, rows: int, name: str, so_far: bool = False) -> None:
        if len(self._table) < rows or (len(self._table) > rows and not so_far):
            raise InputError(
                f"{self._table.name} has {len(self._table):,} rows, but {name} has "
                f"{'at least ' * so_far}{rows:,}: the context needs one for each"
            )

    def require_finite(self, rows: int, places: Callable[[np.ndarray], np.ndarray]) -> None:
        size = block_rows(self.width)
        for start in range(0, rows, size):
            self.take(places(np.arange(start, min(start + size, rows))))
