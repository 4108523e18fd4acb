"""The CPU kernels of a local block: points through all its passes, and gradients back."""

from collections.abc import Iterator
from typing import NamedTuple

import torch
from torch import Tensor

from torchsphere.formulas.local import Cap, find_cap, move_in_cap
from torchsphere.formulas.local_grids import GRID_ENTRIES
from torchsphere.formulas.values import where
from torchsphere.fused.cpu.lanes import Lanes
from torchsphere.fused.cpu.launch import VECTOR_BYTES, launch, task_count
from torchsphere.fused.cpu.program import INT, Array, Index, Program
from torchsphere.fused.layout import LocalLayout, grid_tensors
from torchsphere.fused.tracing import pullback

# What a pass keeps of a tile. Each is a row for every vector, so scalar loops can run along it.
_POINT, _AXIS, _TIGHTNESS, _NUMBER, _LOG_DENSITY, _FIELDS = 0, 3, 6, 7, 8, 9
_PRODUCT, _EXPONENT, _WEIGHT, _COTANGENT, _TILE_FIELDS = 0, 1, 2, 3, 6
_TILE = 8  # vectors
_WORK_PER_PASS = 16


class _Variant(NamedTuple):
    itemsize: int
    to_uniform: bool
    backward: bool


class _LocalProgram(Program):
    def __init__(self, variant: _Variant) -> None:
        super().__init__(variant.itemsize, VECTOR_BYTES // variant.itemsize)
        self.variant = variant
        self.n, self.passes, self.caps, self.n_tasks, self.scratch_rows = self.sizes(5)
        self.scratch, self.grids, self.starts, self.table, self.x, self.log_det = self.arrays(6)

    def tiles(self, task: Index) -> Iterator[Index]:
        """The first point of each of a task's tiles."""
        size = _TILE * self.width
        return self.range(task * size, self.n, self.n_tasks * size)

    def vectors(self, rows: Array) -> Iterator[Array]:
        """For each vector of a tile, the view in which its field k is row k·`_TILE`."""
        return (rows.from_row(vector) for vector in self.range(0, _TILE))

    def points(self, first: Index) -> Iterator[tuple[Index, Index, Index]]:
        """For each vector that holds points: its number, its first point and how many it has."""
        stop = (first + _TILE * self.width).at_most(self.n)
        for start in self.range(first, stop, self.width):
            yield (start - first) // self.width, start, (stop - start).at_most(self.width)

    def number(self, step: Index) -> Index:
        return self.passes - 1 - step if self.variant.to_uniform else step

    def cap_places(self, state: Array, step: Index) -> Iterator[tuple[Array, Index]]:
        """For each point of a tile: where its cap's parameter is kept, and which cap it is."""
        builder, start = self.builder, self.starts.integer(self.number(step))
        for lane in self.range(0, _TILE * self.width):
            number = builder.load(state.from_row(_NUMBER * _TILE).offset(lane).pointer)
            place = state.from_row(_LOG_DENSITY * _TILE).offset(lane)
            yield place, start + Index(builder, builder.fptosi(number, INT))

    def move(self, x: list[Lanes], state: Array, log_density: Lanes) -> tuple[list[Lanes], Lanes]:
        cap = Cap(_read(state, _AXIS, 3), state[_TIGHTNESS * _TILE])
        return move_in_cap(x, cap, log_density, self.variant.to_uniform)


def _read(rows: Array, field: int, count: int) -> list[Lanes]:
    return [rows[(field + k) * _TILE] for k in range(count)]


def _write(rows: Array, field: int, values: list[Lanes]) -> None:
    for k, value in enumerate(values):
        rows[(field + k) * _TILE] = value


def _write_kernel(variant: _Variant) -> str:
    """Going forward, all passes share one state. The backward kernel keeps one for each."""
    program = _LocalProgram(variant)
    outputs = program.arrays(4 if variant.backward else 1)
    stride = _FIELDS * _TILE * variant.backward
    for task in program.tasks():
        tile = program.scratch.from_row(task * program.scratch_rows)
        states = tile.from_row(_TILE_FIELDS * _TILE)
        for first in program.tiles(task):
            _forward_tile(program, first, tile, states, stride)
            if variant.backward:
                y_grad, log_det_grad, x_grad, copies = outputs
                _load_cotangents(program, first, tile, y_grad, log_det_grad)
                _backward_tile(program, tile, states, copies.offset(task * program.caps))
                _store(program, first, tile, _COTANGENT, x_grad)
            else:
                _store(program, first, states, _POINT, outputs[0])
    return program.finish()


def _forward_tile(
    program: _LocalProgram, first: Index, tile: Array, states: Array, stride: int
) -> None:
    one, zero = program.constant(1), program.constant(0)
    for vector in program.range(0, _TILE):
        _write(states.from_row(vector), _POINT, [one, zero, zero])
        _write(tile.from_row(vector), _PRODUCT, [one, zero])
    for vector, start, count in program.points(first):
        x = [program.x.offset(start * 3 + i).gather(3, count) for i in range(3)]
        _write(states.from_row(vector), _POINT, x)

    for step in program.range(0, program.passes):
        state = states.from_row(step * stride)
        entries = program.grids.offset(program.number(step) * GRID_ENTRIES)
        grid = [entries.offset(k).broadcast() for k in range(GRID_ENTRIES)]
        for rows in program.vectors(state):
            cap, number = find_cap(_read(rows, _POINT, 3), grid)
            _write(rows, _AXIS, [*cap.axis, cap.tightness, number])
        # A loop of scalar loads: the processors' own gathers are slower, and not all have one.
        for place, index in program.cap_places(state, step):
            program.builder.store(
                program.builder.load(program.table.offset(index).pointer), place.pointer
            )
        for vector in program.range(0, _TILE):
            rows, product = state.from_row(vector), tile.from_row(vector)
            y, slope = program.move(_read(rows, _POINT, 3), rows, rows[_LOG_DENSITY * _TILE])
            _write(rows.from_row(stride), _POINT, y)
            mantissa, exponent = (product[_PRODUCT * _TILE] * slope).frexp()
            _write(product, _PRODUCT, [mantissa, product[_EXPONENT * _TILE] + exponent])

    for vector, start, count in program.points(first):
        mantissa, exponent = _read(tile.from_row(vector), _PRODUCT, 2)
        program.log_det.offset(start).scatter(1, count, mantissa.scaled_log(exponent))


def _load_cotangents(
    program: _LocalProgram, first: Index, tile: Array, y_grad: Array, log_det_grad: Array
) -> None:
    for rows in program.vectors(tile):
        _write(rows, _WEIGHT, [program.constant(0)] * 4)
    for vector, start, count in program.points(first):
        given = [log_det_grad.offset(start).gather(1, count)]
        given += [y_grad.offset(start * 3 + i).gather(3, count) for i in range(3)]
        real = program.lanes_below(count)
        _write(tile.from_row(vector), _WEIGHT, [where(real, value, 0) for value in given])


def _backward_tile(program: _LocalProgram, tile: Array, states: Array, table_grad: Array) -> None:
    builder = program.builder
    for done in program.range(0, program.passes):
        step = program.passes - 1 - done
        state = states.from_row(step * (_FIELDS * _TILE))
        for vector in program.range(0, _TILE):
            rows, carried, grads = state.from_row(vector), tile.from_row(vector), program.zeros(4)
            inputs = [*_read(rows, _POINT, 3), rows[_LOG_DENSITY * _TILE]]
            *x, log_density = (grads.collecting(k, value) for k, value in enumerate(inputs))
            y, slope = program.move(x, rows, log_density)
            weight, *y_grad = _read(carried, _WEIGHT, 4)
            pullback([*zip(y, y_grad, strict=True), (slope, weight / slope)])
            _write(carried, _COTANGENT, [grads[k] for k in range(3)])
            rows[_LOG_DENSITY * _TILE] = grads[3]
        for place, index in program.cap_places(state, step):
            total = table_grad.offset(index).pointer
            builder.store(builder.fadd(builder.load(total), builder.load(place.pointer)), total)


def _store(program: _LocalProgram, first: Index, rows: Array, field: int, target: Array) -> None:
    for vector, start, count in program.points(first):
        for i, value in enumerate(_read(rows.from_row(vector), field, 3)):
            target.offset(start * 3 + i).scatter(3, count, value)


class LocalRun:
    """Points `[n, 3]` meeting the caps of `local_grids(*layout)`, on the CPU."""

    def __init__(self, x: Tensor, table: Tensor, layout: LocalLayout, to_uniform: bool) -> None:
        self.x, self.table = x.contiguous(), table.contiguous()
        self.layout, self.to_uniform = layout, to_uniform
        self.tasks = task_count(len(x) * layout[0] * _WORK_PER_PASS)

    def forward(self) -> tuple[Tensor, Tensor]:
        y = torch.empty_like(self.x)
        return y, self._launch(1, y)

    def backward(self, y_grad: Tensor, log_det_grad: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The gradients of the points and the table, and the log-determinant found on the way."""
        x_grad, copies = torch.empty_like(self.x), self.x.new_zeros(self.tasks, len(self.table))
        given = (y_grad.contiguous(), log_det_grad.contiguous())
        log_det = self._launch(self.layout[0] + 1, *given, x_grad, copies)
        return x_grad, copies.sum(0) if self.tasks > 1 else copies[0], log_det

    def _launch(self, states: int, *outputs: Tensor) -> Tensor:
        x, rows = self.x, (_TILE_FIELDS + states * _FIELDS) * _TILE
        scratch = x.new_empty(self.tasks, rows, VECTOR_BYTES // x.element_size())
        log_det = x.new_empty(len(x))
        sizes = (len(x), self.layout[0], len(self.table), self.tasks, rows)
        arrays = (scratch, *grid_tensors(self.layout, x.dtype, x.device), self.table, x, log_det)
        variant = _Variant(x.element_size(), self.to_uniform, states > 1)
        launch(_write_kernel, variant, self.tasks, (*sizes, *arrays, *outputs))
        return log_det
