"""Random access to points and their context, for training."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from torchsphere.data.embeddings import Embeddings, context_file
from torchsphere.data.meaning.keys import are_positions, column_keys
from torchsphere.data.options import DEFAULTS, ReadOptions
from torchsphere.data.provenance import Source
from torchsphere.data.reader import DirectionTable, gather, open_directions, source_of
from torchsphere.data.tables.arrays import ArrayTable
from torchsphere.data.tables.table import block_rows
from torchsphere.data.vectors.directions import Directions


class MappedRows:
    """The complete rows of a `.npy` file, checked once and then read as they are asked for."""

    def __init__(self, directions: Directions, table: ArrayTable) -> None:
        self._directions, self._table = directions, table
        missing = np.concatenate([c.block.places[~c.present] for c in directions.chunks()])
        self._complete_before_gap = missing - np.arange(len(missing))

    def __len__(self) -> int:
        return len(self._table) - len(self._complete_before_gap)

    def places(self, index: np.ndarray) -> np.ndarray:
        return index + np.searchsorted(self._complete_before_gap, index, side="right")

    def take(self, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        block = self._table.take(self.places(index), self._directions.needed)
        chunk = self._directions.convert(block)
        return chunk.points, chunk.extra


@dataclass(frozen=True)
class Rows:
    """`context` is its width. `labels` has each row's group, or is empty."""

    table: DirectionTable | MappedRows
    source: Source
    labels: np.ndarray
    embeddings: Embeddings | None = None
    weights: np.ndarray | None = None

    def __len__(self) -> int:
        return len(self.table)

    @property
    def dim(self) -> int:
        return sum(factor.dim for factor in self.source.factors)

    @property
    def context(self) -> int:
        return self.embeddings.width if self.embeddings else len(self.source.context_columns)

    def take(self, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points and the context of these rows, counted from 0, in float64."""
        index = np.asarray(index)
        points, context = self.table.take(index)
        if self.embeddings:
            context = self.embeddings.take(self.table.places(index))
        return points, context[:, : self.context]  # A column of weights may follow.


def open_rows(
    source: Any,
    options: ReadOptions = DEFAULTS,
    context: Sequence[str | int] = (),
    by: str | None = None,
    weights: str | int | None = None,
) -> Rows:
    """A `.npy` file is mapped, so it may be larger than memory.

    Args:
        context: columns and ranges of them, or one `.npy` file with a row for each of the source's.
        by: the column that gives each row's group.
        weights: the column that gives each row's weight.
    """
    file = context_file(context)
    embeddings = Embeddings.mapped(file) if file else None
    weighing = () if weights is None else (weights,)
    with open_directions(
        source, options, (*(() if file else context), *weighing), by
    ) as directions:
        table, columns = directions.table, directions.extra_columns
        columns = columns[: len(columns) - len(weighing)]
        points: DirectionTable | MappedRows
        if isinstance(table, ArrayTable) and table.mapping is not None and by is None:
            points, labels, rows = MappedRows(directions, table), np.empty(0), len(table)
        else:
            points = whole = gather(directions)
            labels, rows = whole.labels, len(whole.present)
    if embeddings:
        embeddings.require_rows(rows, table.name)
        embeddings.require_finite(len(points), points.places)
    keys = list(context)
    if len(keys) != len(columns):
        keys = [*columns] if are_positions(keys) else column_keys(table, columns)
    described = source_of(directions).updated(context_columns=keys, context_file=file)
    if weights is None:
        return Rows(points, described, labels, embeddings)
    chunks = np.array_split(np.arange(len(points)), 1 + len(points) // block_rows(table.width))
    values = np.concatenate([points.take(chunk)[1][:, -1] for chunk in chunks])
    return Rows(points, described, labels, embeddings, values)


def rows_in_memory(
    points: np.ndarray,
    source: Source,
    context: np.ndarray | None = None,
    labels: np.ndarray | None = None,
    weights: np.ndarray | None = None,
) -> Rows:
    """From arrays that have been checked."""
    labels = np.empty(0) if labels is None else labels
    table = DirectionTable(points, points[:, :0], np.ones(len(points), bool), labels, source)
    embeddings = None if context is None else Embeddings(ArrayTable(context, "context"))
    return Rows(table, source, labels, embeddings, weights)
