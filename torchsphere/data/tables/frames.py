"""Tables with typed columns: data frames and Parquet files."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from torchsphere.data.cells.numbers import as_text
from torchsphere.data.tables.table import HEAD_ROWS, Block, Table, block_rows
from torchsphere.support.errors import InputError


class _Batches(Table):
    def __init__(self, name: str, names: list[str]) -> None:
        self.name, self.width = name, len(names)
        # A frame made from an array has its positions for names.
        unnamed = names == [str(i) for i in range(self.width)]
        self.header = None if unnamed else [name.strip() for name in names]
        first = next(self._batches(range(self.width), HEAD_ROWS), [])
        texts = [as_text(column).to_pylist() for column in first]
        self.head = [list(row) for row in zip(*texts, strict=True)]

    def _batches(self, columns: Sequence[int], rows: int) -> Iterator[list[pa.Array]]:
        raise NotImplementedError

    def blocks(self, columns: Sequence[int]) -> Iterator[Block]:
        start = 0
        for batch in self._batches(columns, block_rows(len(columns))):
            stop = start + len(batch[0])
            yield Block(np.arange(start, stop), dict(zip(columns, batch, strict=True)))
            start = stop


class FrameTable(_Batches):
    """A pandas frame, or any that speaks Arrow, such as one of Polars."""

    def __init__(self, frame: Any) -> None:
        if hasattr(frame, "iloc"):
            names = [str(name) for name in frame.columns]
            self._columns = [_from_pandas(column) for _, column in frame.items()]
        else:
            table = pa.table(frame)
            names, self._columns = table.column_names, table.columns
        super().__init__("the data frame", names)

    def _batches(self, columns: Sequence[int], rows: int) -> Iterator[list[pa.Array]]:
        for start in range(0, len(self._columns[0]) if self._columns else 0, rows):
            yield [self._columns[i].slice(start, rows).combine_chunks() for i in columns]


class ParquetTable(_Batches):
    def __init__(self, path: Path, name: str) -> None:
        self.name, self._path = name, path
        with self._file() as file:
            self._names = file.schema_arrow.names
        super().__init__(name, self._names)

    def _batches(self, columns: Sequence[int], rows: int) -> Iterator[list[pa.Array]]:
        names = [self._names[i] for i in columns]
        with self._file() as file:
            for batch in file.iter_batches(rows, columns=names, use_threads=False):
                yield [batch.column(name) for name in names]

    @contextmanager
    def _file(self) -> Iterator[pq.ParquetFile]:
        try:
            with pq.ParquetFile(self._path, buffer_size=2**20, pre_buffer=False) as file:
                yield file
        except (pa.ArrowException, OSError, KeyError) as error:
            raise InputError(f"{self.name} is not a readable Parquet file: {error}") from None


def _from_pandas(column: Any) -> pa.ChunkedArray:
    try:
        cells = pa.array(column, from_pandas=True)
    except (pa.ArrowException, OverflowError):  # numbers mixed with text
        cells = pa.array([str(cell) for cell in column])
    return cells if isinstance(cells, pa.ChunkedArray) else pa.chunked_array([cells])
