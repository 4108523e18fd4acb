"""From the cells of a factor's angles to unit vectors."""

import warnings
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from torchsphere.data.cells.candidates import Candidate
from torchsphere.data.cells.numbers import is_marked_angle, is_missing
from torchsphere.data.cells.words import clock_hours, is_worded
from torchsphere.data.coordinates import DIP, angles_of, to_vectors
from torchsphere.data.meaning.selection import Selection
from torchsphere.data.meaning.units import named_units, question_degrees, slack
from torchsphere.data.options import CIRCLES, ReadOptions, Units
from torchsphere.data.tables.table import Block, Table
from torchsphere.data.vectors.factor import Factor
from torchsphere.data.vectors.letters import letter_columns, split_dips, with_letters
from torchsphere.support.errors import InputError

_LEAP = 1.01  # Day 366 is within a period of 365 days.


class AngleFactor(Factor):
    def __init__(
        self, table: Table, found: Candidate, options: ReadOptions, selection: Selection
    ) -> None:
        super().__init__(table, found, options)
        self._angles = angles_of(self.coordinates, len(self.columns))
        self._letters = letter_columns(table, self.columns, self._angles)
        self.needed |= set(self._letters.values())
        if options.period and self.coordinates not in CIRCLES:
            raise InputError(f"`period` is for {', '.join(CIRCLES)}, not for {self.coordinates}")
        given, named = options.given_units, [None] * len(self.columns)
        stated, own = (given, named) if given else named_units(table, self.columns)
        cells = [cell for column in self.columns for cell in table.first_cells(column)]
        stated = stated or self._clock_units(cells)
        self.units = stated or "degrees"
        self._degrees = np.array([angle.degrees_per(self.units) for angle in self._angles])
        # "longitude (°W)" counts the other way.
        self._signs = [table.meaning(column).sign for column in self.columns]
        settled = given is not None or self.units == "hours"
        self._notations = [
            replace(plain, angle=angle, units=units or self.units, stated=settled or bool(units))
            for plain, angle, units in zip(self._notations, self._angles, own, strict=True)
        ]
        written = zip(self._angles, self._notations, strict=True)
        self._scales = [angle.degrees_per(how.units) for angle, how in written] / self._degrees
        self._wraps = options.period is not None or not isinstance(self.units, str)
        self._has_wrapped = False
        marked = any(is_marked_angle(cell) or is_worded(cell) for cell in cells)
        if not (stated or self._letters or marked):
            values = self._all_values(selection)
            question_degrees(table.name, self.coordinates, self._angles, values)

    @property
    def below_thousand(self) -> bool:
        return (self.options.period or 0) < 1000

    def numbers(self, block: Block) -> np.ndarray:
        values = self._parse(block)
        if self._wraps:
            self._point_out_turns(values, block.places)
        else:
            self._require_in_range(values, block.places)
        return values

    def points(self, values: np.ndarray, places: np.ndarray) -> np.ndarray:
        return to_vectors(values * self._signs, self.coordinates, self.units)

    def _clock_units(self, cells: list[str]) -> Units | None:
        """On the circle, a column in which every cell is a time of day is in hours."""
        blank = self.options.missing or ()
        times = [clock_hours(cell) for cell in cells if not is_missing(cell) and cell not in blank]
        on_clock = self._letters or (times and None not in times)
        return "hours" if on_clock and self.coordinates in ("angle", "angles") else None

    def _parse(self, block: Block) -> np.ndarray:
        if isinstance(block.cells, np.ndarray):
            return super().numbers(block)
        cells = dict(block.cells)
        cells |= {i: with_letters(cells[i], cells[j]) for i, j in self._letters.items()}
        sides = None
        if DIP in self._angles:
            cells[self.columns[1]], sides = split_dips(cells[self.columns[1]])
        values = super().numbers(Block(block.places, cells)) * self._scales
        return values if sides is None else self._facing(values, sides, block.places)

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
        for block in self._table.blocks(sorted({*self.needed, *selection.columns})):
            try:
                yield self._parse(block)
            except InputError:
                yield self._parse(block.only(selection.of(block)[0]))

    def _point_out_turns(self, values: np.ndarray, places: np.ndarray) -> None:
        """A running time, such as the year 2013.45, is meant to wrap, but a code is not."""
        beyond = np.abs(values) * self._degrees > 360 * _LEAP
        if beyond.any() and not self._has_wrapped:
            self._has_wrapped, (row, i) = True, np.argwhere(beyond)[0]
            warnings.warn(
                f"{self._table.at(places[row], self.columns[i])}: {values[row, i]:.10g} is beyond "
                "one period, so it is wrapped. If it stands for no value, add it to `missing`",
                stacklevel=2,
            )

    def _require_in_range(self, values: np.ndarray, places: np.ndarray) -> None:
        low, high = np.array([(angle.low, angle.high) for angle in self._angles]).T
        room, degrees = np.array([slack(how.units) for how in self._notations]), self._degrees
        outside = (values < (low - room) / degrees) | (values > (high + room) / degrees)
        if outside.any():
            row, i = np.argwhere(outside)[0]
            message = (
                f"{self._table.at(places[row], self.columns[i])}: the {self._angles[i].meaning} "
                f"{values[row, i]:.10g} is outside "
                f"{low[i] / degrees[i]:.4g} to {high[i] / degrees[i]:.4g}"
            )
            if self._table.header is None and len(self._angles) == 2:
                message += " (if the columns are in another order, set `columns`)"
            message += ". If it stands for no value, add it to `missing`"
            if self.coordinates in CIRCLES:
                message += ", and if a full turn has another length, set `period`"
            raise InputError(message)
