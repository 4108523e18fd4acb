"""Rows that do not belong in one sample with the others."""

import re
import warnings
from collections import defaultdict
from collections.abc import Sequence

import numpy as np
import pyarrow.compute as pc

from torchsphere.data.cells.numbers import as_text, is_missing
from torchsphere.data.meaning.selection import labels, listed_labels
from torchsphere.data.tables.table import Block, Table
from torchsphere.support.errors import InputError

_MAGIC_KIND = re.compile(r"(?!aniso)(?:[a-z]+_)?(tilt_correction|comp_name)|dir_(comp)", re.I)
_SUMMARY = r"(?i)^\s*((grand |sub)?totals?|sum|mean|average|median):?\s*$"


class Pool:
    """Watches the rows that are taken for one sample, or for one in each group.

    Args:
        direction: the columns of the points.
        labelling: those by which the user has already chosen or grouped the rows.
        used: all that are read.
    """

    def __init__(
        self, table: Table, direction: Sequence[int], labelling: Sequence[int], used: Sequence[int]
    ) -> None:
        self._table = table
        names = [table.meaning(column) for column in direction]
        # The place of a site is the same in every frame; that of its pole is not.
        place = any(n.role == "lat" and not {"vgp", "pole", "p"} & set(n.family) for n in names)
        header = [re.sub(r"[ .-]", "_", name) for name in table.header or []]
        marked = [i for i, name in enumerate(header) if _MAGIC_KIND.fullmatch(name)]
        self._kinds = [] if place else [i for i in marked if i not in labelling]
        self._titled = table.is_document and 0 not in used
        self.needed = [0, *self._kinds] if self._titled else self._kinds
        self._seen: dict[tuple[int, str], dict[str, None]] = defaultdict(dict)

    def add(self, block: Block, read: np.ndarray, groups: np.ndarray) -> None:
        """`read` marks the block's rows that count, and `groups` has their labels, or is empty."""
        if self._titled:
            self._point_out_summary(block, read)
        if self._kinds:
            self._require_one_kind(block.only(read), groups)

    def _point_out_summary(self, block: Block, read: np.ndarray) -> None:
        """A spreadsheet's row of totals or means may pass for a direction."""
        titles = as_text(block.column(0))
        if (marked := np.asarray(pc.match_substring_regex(titles, _SUMMARY)) & read).any():
            row = int(marked.argmax())
            warnings.warn(
                f"{self._table.at(block.places[row])} is read as data, but its label is "
                f"{titles[row].as_py().strip()!r}: delete it if it summarizes other rows",
                stacklevel=2,
            )

    def _require_one_kind(self, block: Block, groups: np.ndarray) -> None:
        """MagIC gives a direction once for each frame and component."""
        for column in self._kinds:
            found = labels(block.column(column)).to_pylist()
            pairs = zip(groups if len(groups) else [""] * len(found), found, strict=True)
            for group, kind in dict.fromkeys(pairs):
                if not is_missing(kind):
                    self._seen[column, group][kind] = None
        for (column, _), kinds in self._seen.items():
            if len(kinds) > 1:
                name = self._table.label(column)
                what = "frames" if "tilt" in name.lower() else "components"
                raise InputError(
                    f"{self._table.name} holds directions of different {what}: {name} is "
                    f"{listed_labels(kinds)}. Choose with `where`, as in "
                    f"{name}={next(iter(kinds))}, or give it several values to pool them"
                )
