"""From the cells of a factor's angles to unit vectors."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from torchsphere.data.cells.candidates import Candidate
from torchsphere.data.cells.numbers import is_marked_angle
from torchsphere.data.coordinates import DIP, angles_of, to_vectors
from torchsphere.data.meaning.selection import Selection
from torchsphere.data.meaning.units import SLACK, named_units, question_degrees
from torchsphere.data.options import ReadOptions
from torchsphere.data.tables.table import Block, Table
from torchsphere.data.vectors.factor import Factor
from torchsphere.data.vectors.letters import letter_columns, split_dips, with_letters
from torchsphere.support.errors import InputError


class AngleFactor(Factor):
    def __init__(
        self, table: Table, found: Candidate, options: ReadOptions, selection: Selection
    ) -> None:
        super().__init__(table, found, options)
        self._angles = angles_of(self.coordinates, len(self.columns))
        self._letters = letter_columns(table, self.columns, self._angles)
        self.needed |= set(self._letters.values())
        stated = options.units or named_units(table, self.columns)
        self.units = stated or "degrees"
        self._degrees = np.array([angle.degrees_per(self.units) for angle in self._angles])
        names = [table.meaning(column) for column in self.columns]
        self._signs = [name.sign for name in names]  # "longitude (°W)" counts the other way
        settled = options.units is not None or self.units == "hours"
        self._notations = [
            replace(plain, angle=angle, units=self.units, stated=settled or own.units == self.units)
            for plain, angle, own in zip(self._notations, self._angles, names, strict=True)
        ]
        cells = (cell for column in self.columns for cell in table.first_cells(column))
        if not (stated or self._letters or any(map(is_marked_angle, cells))):
            values = self._all_values(selection)
            question_degrees(table.name, self.coordinates, self._angles, values)

    @property
    def below_thousand(self) -> bool:
        return True

    def numbers(self, block: Block) -> np.ndarray:
        values = self._parse(block)
        self._require_in_range(values, block.places)
        return values

    def points(self, values: np.ndarray, places: np.ndarray) -> np.ndarray:
        return to_vectors(values * self._signs, self.coordinates, self.units)

    def _parse(self, block: Block) -> np.ndarray:
        if isinstance(block.cells, np.ndarray):
            return super().numbers(block)
        cells = dict(block.cells)
        cells |= {i: with_letters(cells[i], cells[j]) for i, j in self._letters.items()}
        if DIP not in self._angles:
            return super().numbers(Block(block.places, cells))
        cells[self.columns[1]], sides = split_dips(cells[self.columns[1]])
        return self._facing(super().numbers(Block(block.places, cells)), sides, block.places)

    def _facing(self, planes: np.ndarray, sides: np.ndarray, places: np.ndarray) -> np.ndarray:
        """Strikes turned about where a dip's letters are on their left."""
        first = self._angles[0]
        azimuths, dips = (planes * self._degrees).T
        agreement = -np.cos(np.radians(azimuths + first.turn - sides))  # a pole leans the other way
        wrong = np.abs(agreement) < 1e-9 if first.column == "strike" else agreement < 1e-9
        if (wrong := wrong & (dips % 90 > 0)).any():
            row = wrong.argmax()
            raise InputError(
                f"{self._table.at(places[row], self.columns[1])}: a plane of {first.meaning} "
                f"{planes[row, 0]:g} cannot dip towards that letter"
            )
        half_turn = np.where(azimuths > 0, -180, 180) / self._degrees[0]
        planes[:, 0] += np.where((agreement < 0) & (np.abs(azimuths) <= 360), half_turn, 0)
        return planes

    def _all_values(self, selection: Selection) -> Iterator[np.ndarray]:
        """Rows that are not chosen show the units too, but their faults do not count."""
        for block in self._table.blocks(sorted({*self.needed, *selection.wanted})):
            try:
                yield self._parse(block)
            except InputError:
                yield self._parse(block.only(selection.of(block)))

    def _require_in_range(self, values: np.ndarray, places: np.ndarray) -> None:
        low, high = np.array([(angle.low, angle.high) for angle in self._angles]).T
        slack, degrees = SLACK[self.units], self._degrees
        outside = (values < (low - slack) / degrees) | (values > (high + slack) / degrees)
        if outside.any():
            row, i = np.argwhere(outside)[0]
            message = (
                f"{self._table.at(places[row], self.columns[i])}: the {self._angles[i].meaning} "
                f"{values[row, i]:.10g} is outside "
                f"{low[i] / degrees[i]:.4g} to {high[i] / degrees[i]:.4g}"
            )
            if self._table.header is None and len(self._angles) == 2:
                message += " (if the columns are in another order, set `columns`)"
            raise InputError(message)
