"""The kernels that move points through a whole stack of layers, and gradients back.

Points travel in tiles that stay in cache, one vector a coordinate. With shared parameters the
lanes are successive points; otherwise they are successive examples, as in the tables.
"""

from collections.abc import Iterator
from typing import NamedTuple

from torchsphere.kernels.formulas import Formulas
from torchsphere.kernels.lanes import Lanes, pullback, where
from torchsphere.kernels.launch import VECTOR_BYTES
from torchsphere.kernels.program import Array, Index, Program


class _Tile(NamedTuple):
    task: Index
    share: Index
    """Which part of the draws this is. Each part adds into its own copy of the gradients."""
    block: Index
    first: Index
    length: Index


class _Move(NamedTuple):
    """One layer at one vector of points: y = stretch·x + along·axis."""

    along: Lanes
    stretch: Lanes
    slope: Lanes


class _StackProgram(Program):
    def __init__(self, formulas: Formulas) -> None:
        super().__init__(formulas.itemsize, VECTOR_BYTES // formulas.itemsize)
        self.formulas, self.dim = formulas, formulas.dim
        self.rows = formulas.dim + formulas.n_entries
        self.draws, self.examples, self.layers, self.vectors, self.blocks = self.sizes(5)
        self.shares, self.block_tasks, self.tile_length, self.scratch_rows = self.sizes(4)
        self.scratch, self.tables, self.x = self.arrays(3)

    def tiles(self) -> Iterator[_Tile]:
        for task in self.tasks():
            share, part = task % self.shares, task // self.shares
            first, last = (self.vectors * (share + k) // self.shares for k in (0, 1))
            for block in self.range(
                *(self.blocks * (part + k) // self.block_tasks for k in (0, 1))
            ):
                for start in self.range(first, last, self.tile_length):
                    yield _Tile(task, share, block, start, (last - start).at_most(self.tile_length))

    def points(self, tile: _Tile, vector: Index) -> tuple[Index, Index]:
        """The index of a vector's first point, and how many of its lanes are real."""
        if self.formulas.shared:
            first = (tile.first + vector) * self.width
            return first, self.draws - first
        example = tile.block * self.width
        return (tile.first + vector) * self.examples + example, self.examples - example

    def table(self, tables: Array, tile: _Tile, step: Index) -> Array:
        """The table of the layer met at this step."""
        layer = self.layers - 1 - step if self.formulas.to_uniform else step
        if self.formulas.shared:
            return tables.from_row(layer // self.width * self.rows).offset(layer % self.width)
        return tables.from_row((tile.block * self.layers + layer) * self.rows)

    def read(self, table: Array, row: Index | int) -> Lanes:
        return table.from_row(row).broadcast() if self.formulas.shared else table[row]

    def load_tile(self, tile: _Tile, state: Array) -> None:
        for vector in self.range(0, tile.length):
            first, count = self.points(tile, vector)
            for i in self.repeat(self.dim):
                source = self.x.offset(first * self.dim + i)
                state[vector * self.dim + i] = source.gather(self.dim, count)

    def store_tile(self, tile: _Tile, state: Array, output: Array) -> None:
        for vector in self.range(0, tile.length):
            first, count = self.points(tile, vector)
            for i in self.repeat(self.dim):
                place = output.offset(first * self.dim + i)
                place.scatter(self.dim, count, state[vector * self.dim + i])

    def move(self, table: Array, x: Array, sums: Array | None = None) -> _Move:
        """`sums` is where `pullback` will add the gradients of the entries, then p and q."""
        squares = self.zeros(2)
        for i in self.repeat(self.dim):
            axis, coordinate = self.read(table, i), x[i]
            near, far = coordinate - axis, coordinate + axis
            squares[0] += near * near
            squares[1] += far * far

        def watched(row: int, lanes: Lanes) -> Lanes:
            return lanes if sums is None else sums.collecting(row, lanes)

        p, q = (watched(self.formulas.n_entries + k, 0.25 * squares[k]) for k in (0, 1))
        rp, rq, slope = self.formulas.ratios(
            p, q, lambda k: watched(k, self.read(table, self.dim + k))
        )
        stretch = (rp * rq).sqrt()
        return _Move((rq - stretch) * q - (rp - stretch) * p, stretch, slope)

    def advance(self, table: Array, x: Array, y: Array) -> _Move:
        move = self.move(table, x)
        for i in self.repeat(self.dim):
            y[i] = move.stretch * x[i] + move.along * self.read(table, i)
        return move

    def factors(self, move: _Move) -> list[tuple[Lanes, int]]:
        """The determinant, as factors and their powers."""
        return [(move.slope, 1)] + ([(move.stretch, self.dim - 3)] if self.dim != 3 else [])


def write_stack(formulas: Formulas) -> str:
    """Scratch for each vector of a tile: the point, and four rows for the determinant."""
    program, dim = _StackProgram(formulas), formulas.dim
    y, log_det = program.arrays(2)
    for tile in program.tiles():
        state = program.scratch.from_row(tile.task * program.scratch_rows)
        products = state.from_row(program.tile_length * dim)
        program.load_tile(tile, state)
        for pair in program.range(0, 2 * tile.length):
            products[2 * pair], products[2 * pair + 1] = program.constant(1), program.constant(0)

        for step in program.range(0, program.layers):
            table = program.table(program.tables, tile, step)
            for vector in program.range(0, tile.length):
                x, product = state.from_row(vector * dim), products.from_row(4 * vector)
                factors = program.factors(program.advance(table, x, x))
                # One logarithm for the stack: multiply, and count the powers of two apart.
                for k, (factor, _) in enumerate(factors):
                    product[2 * k], exponent = (product[2 * k] * factor).frexp()
                    product[2 * k + 1] += exponent

        program.store_tile(tile, state, y)
        for vector in program.range(0, tile.length):
            product, total = products.from_row(4 * vector), program.constant(0)
            for k, (_, power) in enumerate(factors):
                total += power * product[2 * k].log(product[2 * k + 1])
            first, count = program.points(tile, vector)
            log_det.offset(first).scatter(1, count, total)
    return program.finish()


def write_stack_backward(formulas: Formulas) -> str:
    """Scratch for each vector of a tile: its cotangents, then the point before each layer.

    After the tile comes one row a coordinate, to gather the gradient of an axis.
    """
    program, dim = _StackProgram(formulas), formulas.dim
    y_grad, log_det_grad, x_grad, table_grads = program.arrays(4)
    (table_floats,) = program.sizes(1)
    layer_rows, zero = program.tile_length * dim, program.constant(0)
    for tile in program.tiles():
        cotangents = program.scratch.from_row(tile.task * program.scratch_rows)
        weights = cotangents.from_row(layer_rows)
        states = weights.from_row(program.tile_length)
        axis_sums = states.from_row(program.layers * layer_rows)

        program.load_tile(tile, states)
        for step in program.range(0, program.layers - 1):
            table = program.table(program.tables, tile, step)
            for vector in program.range(0, tile.length):
                x = states.from_row(step * layer_rows + vector * dim)
                program.advance(table, x, x.from_row(layer_rows))

        for vector in program.range(0, tile.length):
            first, count = program.points(tile, vector)
            real = program.lanes_below(count)
            weights[vector] = where(real, log_det_grad.offset(first).gather(1, count), zero)
            for i in program.repeat(dim):
                given = y_grad.offset(first * dim + i).gather(dim, count)
                cotangents[vector * dim + i] = where(real, given, zero)

        for done in program.range(0, program.layers):
            step = program.layers - 1 - done
            table = program.table(program.tables, tile, step)
            entry_sums = program.zeros(formulas.n_entries + 2)
            for i in program.repeat(dim):
                axis_sums[i] = zero
            for vector in program.range(0, tile.length):
                x = states.from_row(step * layer_rows + vector * dim)
                cotangent = cotangents.from_row(vector * dim)
                _retreat(program, table, x, cotangent, weights[vector], axis_sums, entry_sums)

            grad = program.table(table_grads.offset(tile.share * table_floats), tile, step)
            for i in program.repeat(dim):
                _accumulate(program, grad, i, axis_sums[i])
            for k in range(formulas.n_entries):
                _accumulate(program, grad, dim + k, entry_sums[k])
        program.store_tile(tile, cotangents, x_grad)
    return program.finish()


def _retreat(
    program: _StackProgram,
    table: Array,
    x: Array,
    cotangent: Array,
    weight: Lanes,
    axis_sums: Array,
    entry_sums: Array,
) -> None:
    """Take `cotangent` from a layer's output to its input, adding to the layer's gradient."""
    split_grads = entry_sums.from_row(program.formulas.n_entries)
    split_grads[0] = split_grads[1] = program.constant(0)
    move, dots = program.move(table, x, entry_sums), program.zeros(2)
    for i in program.repeat(program.dim):
        dots[0] += cotangent[i] * x[i]
        dots[1] += cotangent[i] * program.read(table, i)
    seeds = [(move.stretch, dots[0]), (move.along, dots[1])]
    seeds += [(factor, power * weight / factor) for factor, power in program.factors(move)]
    pullback(seeds)
    p_grad, q_grad = split_grads[0], split_grads[1]
    for i in program.repeat(program.dim):
        axis, coordinate, given = program.read(table, i), x[i], cotangent[i]
        near, far = 0.5 * p_grad * (coordinate - axis), 0.5 * q_grad * (coordinate + axis)
        axis_sums[i] += move.along * given + (far - near)
        cotangent[i] = move.stretch * given + (far + near)


def _accumulate(program: _StackProgram, grad: Array, row: Index | int, lanes: Lanes) -> None:
    if program.formulas.shared:
        grad.from_row(row).add_sum(lanes)
    else:
        grad[row] += lanes
