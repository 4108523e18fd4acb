"""From the cells of one factor's columns to checked unit vectors, or to real numbers."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from torchsphere import limits
from torchsphere.data import letters, units
from torchsphere.data.columns import UNIT_TOLERANCE
from torchsphere.data.coordinates import DIP, angles_of, to_vectors, vector_length
from torchsphere.data.names import Candidate
from torchsphere.data.numbers import Notation, is_marked_angle
from torchsphere.data.options import REAL, ReadOptions
from torchsphere.data.selection import Selection
from torchsphere.data.table import Block, Table
from torchsphere.data.values import error_at, notation_of, parse_block
from torchsphere.errors import InputError


class Factor:
    """Columns whose coordinates, units and notation are settled."""

    def __init__(
        self, table: Table, found: Candidate, options: ReadOptions, selection: Selection
    ) -> None:
        self._table, self.options = table, options
        self.coordinates, self.columns = found.coordinates, found.columns
        real = self.coordinates == REAL
        self._angles = () if real else angles_of(self.coordinates, len(self.columns))
        self.dim = vector_length(self.coordinates, len(self.columns))
        limits.require_count(
            f"{table.name}: the length of a vector", self.dim, 2 - real, limits.DIM
        )
        self._letters = letters.letter_columns(table, self.columns, self._angles)
        self.needed = {*self.columns, *self._letters.values()}
        # Angles and unit vectors are below a thousand, so in them either mark is the decimal.
        self.below_thousand = (
            self.columns if self._angles or not (real or options.normalize) else ()
        )
        any_size = notation_of(table, self.columns, options.decimal)
        notation = any_size if options.decimal or not self.below_thousand else Notation()
        self._notations = [notation] * len(self.columns)
        self.units = "degrees"
        if self._angles:
            self._settle_units(options.units, selection)

    def numbers(self, block: Block) -> np.ndarray:
        """The values in the order of the coordinates, with NaN where one is missing."""
        values = self._parse(block)
        if self._angles:
            self._require_in_range(values, block.places)
        return values

    def points(self, values: np.ndarray, places: np.ndarray) -> np.ndarray:
        if self.coordinates == REAL:
            return values
        if not self._angles:
            return self._unit_vectors(values, places)
        # A header such as "longitude (°W)" counts the other way.
        signs = [self._table.meaning(column).sign for column in self.columns]
        return to_vectors(values * signs, self.coordinates, self.units)

    def _parse(self, block: Block) -> np.ndarray:
        sides = None
        if isinstance(block.cells, dict):
            cells = dict(block.cells)
            cells |= {i: letters.with_letters(cells[i], cells[j]) for i, j in self._letters.items()}
            if DIP in self._angles:
                cells[self.columns[1]], sides = letters.split_dips(cells[self.columns[1]])
            block = Block(block.places, cells)
        values = parse_block(self._table, block, self.columns, self._notations)
        return values if sides is None else self._facing(values, sides, block.places)

    def _facing(self, planes: np.ndarray, sides: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Strikes turned about where a dip's letters are on their left."""
        first = self._angles[0]
        azimuths, dips = (planes * [a.degrees_per(self.units) for a in self._angles]).T
        agreement = -np.cos(np.radians(azimuths + first.turn - sides))  # a pole leans the other way
        wrong = np.abs(agreement) < 1e-9 if first.column == "strike" else agreement < 1e-9
        if (wrong := wrong & (dips % 90 > 0)).any():
            row = wrong.argmax()
            cause = f"a plane of {first.meaning} {planes[row, 0]:g} cannot dip towards that letter"
            raise error_at(self._table, places[row], cause, self.columns[1])
        half_turn = np.where(azimuths > 0, -180, 180) / first.degrees_per(self.units)
        planes[:, 0] += np.where((agreement < 0) & (np.abs(azimuths) <= 360), half_turn, 0)
        return planes

    def _settle_units(self, given: str | None, selection: Selection) -> None:
        stated = given or units.named_units(self._table, self.columns)
        self._use(stated or "degrees", given is not None)
        cells = (cell for column in self.columns for cell in self._table.first_cells(column))
        if not (stated or self._letters or any(map(is_marked_angle, cells))):
            largest = units.largest_angles(self._all_values(selection), self._angles)
            units.question_degrees(self._table.name, self.coordinates, self._angles, largest)

    def _use(self, name: str, given: bool) -> None:
        self.units = name
        named: Sequence[bool] = [self._table.meaning(i).units == name for i in self.columns]
        self._notations = [
            replace(notation, angle=angle, units=name, stated=given or own or name == "hours")
            for notation, angle, own in zip(self._notations, self._angles, named, strict=True)
        ]

    def _all_values(self, selection: Selection) -> Iterator[np.ndarray]:
        """Rows that are not chosen show the units too, but their faults do not count."""
        for block in self._table.blocks(sorted({*self.needed, *selection.wanted})):
            try:
                yield self._parse(block)
            except InputError:
                yield self._parse(block.only(selection.of(block)))

    def _require_in_range(self, values: np.ndarray, places: np.ndarray) -> None:
        scales = np.array([angle.degrees_per(self.units) for angle in self._angles])
        low, high = np.array([(angle.low, angle.high) for angle in self._angles]).T
        slack = units.SLACK[self.units]
        outside = (values < (low - slack) / scales) | (values > (high + slack) / scales)
        if outside.any():
            row, i = np.argwhere(outside)[0]
            cause = (
                f"the {self._angles[i].meaning} {values[row, i]:.10g} is outside "
                f"{low[i] / scales[i]:.4g} to {high[i] / scales[i]:.4g}"
            )
            if self._table.header is None and len(self._angles) == 2:
                cause += " (if the columns are in another order, set `columns`)"
            raise error_at(self._table, places[row], cause, self.columns[i])

    def _unit_vectors(self, vectors: np.ndarray, places: np.ndarray) -> np.ndarray:
        lengths = np.sqrt(np.einsum("ij,ij->i", vectors, vectors))
        off = np.flatnonzero(np.abs(lengths - 1) > UNIT_TOLERANCE)
        if not len(off):
            return vectors / lengths[:, None]
        largest = np.abs(vectors).max(1, keepdims=True)
        if not self.options.normalize and largest[off[0], 0]:
            raise error_at(
                self._table,
                places[off[0]],
                f"the {self.dim} columns are not a unit vector (its length is "
                f"{lengths[off[0]]:.6g}): set `normalize` to scale vectors, "
                "or `coordinates` and `columns` if they hold angles",
            )
        if not largest.all():
            raise error_at(self._table, places[largest.argmin()], "a zero vector has no direction")
        vectors = vectors / largest  # so that the squares neither overflow nor vanish
        return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
