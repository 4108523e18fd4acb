"""Calms, which have no direction, but which weather records write as a bearing of 0."""

import math
import re
import warnings

import numpy as np
import pyarrow.compute as pc

from torchsphere.data.cells.numbers import as_text
from torchsphere.data.tables.table import Block, Table

_SPEED = re.compile(r"speed|spd|velocity|knots|(?<![a-z])(ws|ff|sknt|mph|k?m(/|_per_)[sh])\b", re.I)
_ZERO, _FULL_TURN = r"^\s*-?0+([.,]0*)?\s*$", r"^\s*360([.,]0*)?\s*$"


class Calms:
    """Watches the rows of one column of bearings, and of the speed nearest to it."""

    def __init__(self, table: Table, bearing: int) -> None:
        self._table, self._bearing = table, bearing
        names = enumerate(table.header or ())
        speeds = [i for i, name in names if _SPEED.search(name) and "gust" not in name.lower()]
        self._speed = min(speeds, key=lambda i: abs(i - bearing - 0.25), default=bearing)
        self.needed = [bearing, self._speed]
        self._rows = self._zeros = self._full_turns = 0

    def add(self, block: Block, read: np.ndarray) -> None:
        def count(column: int, pattern: str) -> int:
            found = pc.match_substring_regex(as_text(block.column(column)), pattern)
            return int((np.asarray(found) & read).sum())

        self._rows += int(read.sum())
        self._zeros += count(self._speed, _ZERO)
        self._full_turns += count(self._bearing, _FULL_TURN)

    def report(self) -> None:
        zeros, turns, name = self._zeros, self._full_turns, self._table.label(self._speed)
        # Without a speed, the sign is that north is 360, and that 0 is too common to be north too.
        surplus = turns > 0 and zeros - turns > 3 * math.sqrt(zeros + turns)
        if surplus if self._speed == self._bearing else zeros:
            warnings.warn(
                f"{self._table.name}: {zeros:,} of {self._rows:,} rows have {name} 0. If they are "
                f"calms, which have no direction, leave them out: set `where` to '{name}>0'",
                stacklevel=2,
            )
