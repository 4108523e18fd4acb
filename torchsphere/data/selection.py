"""Which rows are read, and which of them belong together."""

import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from torchsphere.data.columns import find_column
from torchsphere.data.numbers import as_text, is_missing
from torchsphere.data.table import Block, Table
from torchsphere.errors import InputError

_MOST_LISTED = 8
_MAGIC_KIND = re.compile(r"(?!aniso)(?:[a-z]+_)?(tilt_correction|comp_name)|dir_(comp)", re.I)
_SUMMARY = r"(?i)^\s*((grand |sub)?totals?|sum|mean|average|median):?\s*$"


def labels(cells: pa.Array) -> pa.Array:
    """Cells as text to compare, in which 100.0 is 100 and TRUE is true."""
    texts = pc.utf8_trim_whitespace(as_text(cells))
    texts = pc.replace_substring_regex(texts, r"^(-?\d+)(?:\.0*|,00?)$", r"\1")
    lower = pc.ascii_lower(texts)
    return pc.if_else(pc.is_in(lower, pa.array(["true", "false"])), lower, texts)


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
                if len(seen[column]) <= _MOST_LISTED:
                    seen[column] |= dict.fromkeys(found)
            any_row = any_row or bool(self.of(block).any())
            if any_row and not absent:
                return
        if absent:
            column, value = min(absent)
            raise InputError(
                f"{self._table.name}: `where` asks for {self._table.label(column)}={value}, "
                f"but that column has {_listed(seen[column])}"
            )
        if seen:
            raise InputError(f"{self._table.name}: no row meets all the conditions of `where`")


class Kinds:
    """MagIC gives a direction once for each frame and component, and these must not be pooled."""

    def __init__(self, table: Table, direction: Sequence[int], chosen: Iterable[int]) -> None:
        self._table = table
        names = [table.meaning(column) for column in direction]
        # The place of a site is the same in every frame; that of its pole is not.
        place = any(n.role == "lat" and not {"vgp", "pole", "p"} & set(n.family) for n in names)
        header = [re.sub(r"[ .-]", "_", name) for name in table.header or []]
        marked = [i for i, name in enumerate(header) if _MAGIC_KIND.fullmatch(name)]
        self.columns = [] if place else sorted(set(marked) - set(chosen))
        self._seen: dict[tuple[int, str], dict[str, None]] = defaultdict(dict)

    def require_one(self, block: Block, groups: np.ndarray) -> None:
        """Within each group, if the rows have any."""
        for column in self.columns:
            kinds = labels(block.column(column)).to_pylist()
            pairs = zip(groups if len(groups) else [""] * len(kinds), kinds, strict=True)
            for group, kind in dict.fromkeys(pairs):
                if not is_missing(kind):
                    self._seen[column, group][kind] = None
        for (column, _), kinds in self._seen.items():
            if len(kinds) > 1:
                name = self._table.label(column)
                what = "frames" if "tilt" in name.lower() else "components"
                raise InputError(
                    f"{self._table.name} holds directions of different {what}: {name} is "
                    f"{_listed(kinds)}. Choose with `where`, as in {name}={next(iter(kinds))}, "
                    "or give it several values to pool them"
                )


def point_out_summaries(table: Table, block: Block, read: np.ndarray) -> None:
    """A spreadsheet's row of totals or means may pass for a direction."""
    marked = np.asarray(pc.match_substring_regex(as_text(block.column(0)), _SUMMARY)) & read
    if marked.any():
        row = int(marked.argmax())
        warnings.warn(
            f"{table.name}, {table.place} {block.places[row]} is read as data, but its label is "
            f"{block.column(0)[row].as_py().strip()!r}: delete it if it summarizes other rows",
            stacklevel=2,
        )


def _listed(values: Iterable[str]) -> str:
    shown = [f"{value!r:.30}" for value in values]
    return ", ".join(shown[:_MOST_LISTED]) + (", …" if len(shown) > _MOST_LISTED else "")
