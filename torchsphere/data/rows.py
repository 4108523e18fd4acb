"""Random access to directions, for training."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from torchsphere.data.arrays import ArrayTable
from torchsphere.data.directions import Directions
from torchsphere.data.options import DEFAULTS, ReadOptions
from torchsphere.data.reader import DirectionTable, gather, open_directions


class MappedRows:
    """The complete rows of a `.npy` file, checked once and then read as they are asked for."""

    def __init__(self, directions: Directions, table: ArrayTable) -> None:
        self._directions, self._table = directions, table
        self.dim = directions.dim
        self.coordinates, self.units = directions.coordinates, directions.units
        missing = np.concatenate([c.block.places[~c.present] for c in directions.chunks()])
        self._complete_before_gap = missing - np.arange(len(missing))

    def __len__(self) -> int:
        return len(self._table) - len(self._complete_before_gap)

    def take(self, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The points and the extra numbers of these rows, counted from 0."""
        index = np.asarray(index)
        index = index + np.searchsorted(self._complete_before_gap, index, side="right")
        chunk = self._directions.convert(self._table.take(index, self._directions.needed))
        return chunk.points, chunk.extra


Rows = DirectionTable | MappedRows


def open_rows(
    source: Any, options: ReadOptions = DEFAULTS, extra: Sequence[str | int] = ()
) -> Rows:
    """Rows for random access. A `.npy` file is mapped, so it may be larger than memory."""
    with open_directions(source, options, extra) as directions:
        if isinstance(directions.table, ArrayTable) and directions.table.mapping is not None:
            return MappedRows(directions, directions.table)
        return gather(directions)
