"""From the cells of a table to checked unit vectors, a block at a time."""

import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from torchsphere import limits
from torchsphere.data.columns import UNIT_TOLERANCE, choose_columns, find_column
from torchsphere.data.coordinates import ANGLES, to_vectors
from torchsphere.data.names import read_name
from torchsphere.data.numbers import Notation, as_text, is_marked_angle
from torchsphere.data.options import ReadOptions
from torchsphere.data.table import Block, Table
from torchsphere.data.values import MissingRows, error_at, notation_of, parse_block
from torchsphere.errors import InputError

# In degrees: room for π/2 rounded to 1.571, and for a latitude computed in float32.
_SLACK = {"radians": 0.05, "degrees": 1e-4, "hours": 1e-4}


@dataclass(frozen=True)
class Chunk:
    """The points and extra numbers of a block's complete rows, which `present` marks."""

    points: np.ndarray
    extra: np.ndarray
    present: np.ndarray
    block: Block


class Directions:
    """A table whose columns, coordinates and units are settled."""

    def __init__(self, table: Table, options: ReadOptions, extra: Sequence[str | int] = ()) -> None:
        self.table, self._options = table, options
        self.extra_columns = [find_column(table, key) for key in extra]
        self.coordinates, self.columns = choose_columns(table, options, self.extra_columns)
        self._angles = ANGLES.get(self.coordinates, ())
        self.dim = len(self._angles) + 1 if self._angles else len(self.columns)
        limits.require_count(f"{table.name}: the length of a vector", self.dim, 2, limits.DIM)
        self._numeric = [*self.columns, *self.extra_columns]
        self._letters = self._hemisphere_columns()
        self.needed = sorted({*self._numeric, *self._letters.values()})
        stated = self._stated_units() if self._angles else None
        self.units = stated or "degrees"
        self._notations = self._find_notations()
        if self._angles and not stated:
            self._require_plausible_degrees()

    def chunks(self, all_columns: bool = False) -> Iterator[Chunk]:
        """Every row once. At the end, a warning counts those with missing values."""
        missing = MissingRows(self.table)
        for block in self.table.blocks(range(self.table.width) if all_columns else self.needed):
            chunk = self.convert(block)
            missing.count(block, chunk.present)
            yield chunk
        missing.report()

    def convert(self, block: Block) -> Chunk:
        numbers, count = self._numbers(block), len(self.columns)
        if self._angles:
            self._require_in_range(numbers[:, :count], block.places)
        present = ~np.isnan(numbers).any(1)
        numbers = numbers if present.all() else numbers[present]
        if self._angles:
            points = to_vectors(numbers[:, :count] * self._signs(), self.coordinates, self.units)
        else:
            points = self._unit_vectors(numbers[:, :count], block.places[present])
        return Chunk(points, numbers[:, count:].copy(), present, block)

    def _numbers(self, block: Block) -> np.ndarray:
        """The direction's columns, then the extra ones, with NaN where a value is missing."""
        if self._letters:
            cells = {i: block.cells[i] for i in self.needed}
            cells |= {i: _with_letters(cells[i], cells[j]) for i, j in self._letters.items()}
            block = Block(block.places, cells)
        return parse_block(self.table, block, self._numeric, self._notations)

    def _hemisphere_columns(self) -> dict[int, int]:
        """The column of N and S, or of E and W, that follows an angle, where there is one."""
        found = {}
        for column, angle in zip(self.columns, self._angles, strict=False):
            letters = {cell.upper() for cell in self.table.first_cells(column + 1)} - {""}
            if letters and letters <= set(angle.hemispheres):
                found[column] = column + 1
        return found

    def _signs(self) -> list[int]:
        """A header such as "longitude (°W)" counts the other way."""
        return [read_name(self.table.label(column)).sign for column in self.columns]

    def _stated_units(self) -> str | None:
        if self._options.units:
            return self._options.units
        named = [read_name(self.table.label(column)).units for column in self.columns]
        if "radians" in named and set(named) - {"radians", None}:
            raise InputError(f"{self.table.name} names different units for its angles: set `units`")
        for units in ("radians", "hours", "degrees"):
            if units in named:
                return units
        cells = (cell for column in self.columns for cell in self.table.first_cells(column))
        return "degrees" if self._letters or any(map(is_marked_angle, cells)) else None

    def _find_notations(self) -> list[Notation]:
        """Angles and unit vectors are below a thousand, so in them either mark is the decimal."""
        given = self._options.decimal
        small = self.columns if self._angles or not self._options.normalize else ()
        any_size = notation_of(self.table, self._numeric, given, small)
        below_thousand = any_size if given else Notation()
        direction = [replace(below_thousand, angle=a, units=self.units) for a in self._angles]
        direction = direction or [below_thousand if small else any_size] * len(self.columns)
        return direction + [any_size] * len(self.extra_columns)

    def _require_plausible_degrees(self) -> None:
        """Read on until a value is too large for radians: usually no further than one block."""
        bounds = np.radians([angle.high + _SLACK["radians"] for angle in self._angles])
        ra_dec = self.coordinates == "ra-dec"
        largest = np.zeros(len(self._angles))
        for block in self.table.blocks(self.needed):
            sizes = np.abs(self._numbers(block)[:, : len(bounds)])
            largest = np.fmax(largest, np.fmax.reduce(sizes))
            if (largest > bounds).any() and not (ra_dec and largest[0] <= 24):
                return
        if (largest > bounds).any():
            warnings.warn(
                f"{self.table.name}: no right ascension is above 24. They are read as degrees: "
                "set `units` to hours if they are hours, or to degrees to confirm",
                stacklevel=2,
            )
        elif largest.any():
            raise InputError(
                f"{self.table.name}: the angles look like radians, as none is above "
                f"{largest.max():.4g}: set `units` to radians or degrees"
            )

    def _require_in_range(self, values: np.ndarray, places: np.ndarray) -> None:
        scales = np.array([angle.degrees_per(self.units) for angle in self._angles])
        low, high = np.array([(angle.low, angle.high) for angle in self._angles]).T
        slack = _SLACK[self.units]
        outside = (values < (low - slack) / scales) | (values > (high + slack) / scales)
        if outside.any():
            row, i = np.argwhere(outside)[0]
            cause = (
                f"the {self._angles[i].meaning} {values[row, i]:.10g} is outside "
                f"{low[i] / scales[i]:.4g} to {high[i] / scales[i]:.4g}"
            )
            if self.table.header is None and len(self._angles) == 2:
                cause += " (if the columns are in another order, set `columns`)"
            raise error_at(self.table, places[row], cause, self.columns[i])

    def _unit_vectors(self, vectors: np.ndarray, places: np.ndarray) -> np.ndarray:
        lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
        off = np.flatnonzero(np.abs(lengths - 1) > UNIT_TOLERANCE)
        if not len(off):
            return vectors / lengths[:, None]
        largest = np.abs(vectors).max(1, keepdims=True)
        if not self._options.normalize and largest[off[0], 0]:
            raise error_at(
                self.table,
                places[off[0]],
                f"the {self.dim} columns are not a unit vector (its length is "
                f"{lengths[off[0]]:.6g}): set `normalize` to scale vectors, "
                "or `coordinates` and `columns` if they hold angles",
            )
        if not largest.all():
            raise error_at(self.table, places[largest.argmin()], "a zero vector has no direction")
        vectors = vectors / largest  # so that the squares neither overflow nor vanish
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def _with_letters(angles: pa.Array, letters: pa.Array) -> pa.Array:
    angles = as_text(angles)
    joined = pc.binary_join_element_wise(angles, as_text(letters), " ")
    return pc.if_else(pc.match_substring_regex(angles, r"\d"), joined, angles)
