"""What the forward and backward kernels of a stack share: its layout, and one layer's move.

Points travel in tiles that stay in cache, one vector a coordinate. With shared parameters the
lanes are successive points; otherwise they are successive examples. Each task makes the tables
of a block of examples as it reaches them, so that they stay in cache too.
"""

from collections.abc import Iterator
from typing import NamedTuple

from torchsphere.kernels.formulas import Formulas
from torchsphere.kernels.lanes import Lanes
from torchsphere.kernels.launch import VECTOR_BYTES
from torchsphere.kernels.program import Array, Index, Program
from torchsphere.kernels.tables import LayerVector, fill_table


class Block(NamedTuple):
    """A vector of examples, or the one set of shared parameters, with a share of the draws."""

    number: Index
    share: Index
    """Each share of the draws writes its own copy of the gradients."""
    tables: Array
    scratch: Array


class Tile(NamedTuple):
    block: Block
    first: Index
    length: Index


class Move(NamedTuple):
    """One layer at one vector of points: y = stretch·x + along·axis."""

    along: Lanes
    stretch: Lanes
    slope: Lanes


class StackProgram(Program):
    def __init__(self, formulas: Formulas) -> None:
        super().__init__(formulas.itemsize, VECTOR_BYTES // formulas.itemsize)
        self.formulas, self.dim = formulas, formulas.dim
        self.rows, self.columns = self.dim + formulas.n_entries, self.dim + formulas.n_shape
        self.draws, self.examples, self.layers, self.vectors, self.n_blocks = self.sizes(5)
        self.shares, self.block_tasks, self.tile_length = self.sizes(3)
        self.table_rows, self.scratch_rows = self.sizes(2)
        self.scratch, self.parameters, self.x = self.arrays(3)

    def blocks(self) -> Iterator[Block]:
        """The blocks of this call's tasks, each with its tables filled."""
        for task in self.tasks():
            share, part = task % self.shares, task // self.shares
            tables = self.scratch.from_row(task * self.scratch_rows)
            first, last = (self.n_blocks * (part + k) // self.block_tasks for k in (0, 1))
            for number in self.range(first, last):
                block = Block(number, share, tables, tables.from_row(self.table_rows))
                for row, layers in self.layer_vectors(block):
                    fill_table(self, self.formulas, layers, self.parameters, tables.from_row(row))
                yield block

    def layer_vectors(self, block: Block) -> Iterator[tuple[Index, LayerVector]]:
        """The first row of each of a block's tables, and its layers."""
        for k in self.range(0, self.table_rows // self.rows):
            if self.formulas.shared:
                first = k * self.width
                layers = LayerVector(first * self.columns, self.columns, self.layers - first)
            else:
                first, stride = block.number * self.width, self.layers * self.columns
                layers = LayerVector(
                    first * stride + k * self.columns, stride, self.examples - first
                )
            yield k * self.rows, layers

    def tiles(self, block: Block) -> Iterator[Tile]:
        first, last = (self.vectors * (block.share + k) // self.shares for k in (0, 1))
        for start in self.range(first, last, self.tile_length):
            yield Tile(block, start, (last - start).at_most(self.tile_length))

    def points(self, tile: Tile, vector: Index) -> tuple[Index, Index]:
        """The index of a vector's first point, and how many of its lanes are real."""
        if self.formulas.shared:
            first = (tile.first + vector) * self.width
            return first, self.draws - first
        example = tile.block.number * self.width
        return (tile.first + vector) * self.examples + example, self.examples - example

    def table(self, tables: Array, step: Index) -> Array:
        """The table of the layer met at this step."""
        layer = self.layers - 1 - step if self.formulas.to_uniform else step
        if self.formulas.shared:
            return tables.from_row(layer // self.width * self.rows).offset(layer % self.width)
        return tables.from_row(layer * self.rows)

    def read(self, table: Array, row: Index | int) -> Lanes:
        return table.from_row(row).broadcast() if self.formulas.shared else table[row]

    def load_tile(self, tile: Tile, state: Array) -> None:
        for vector in self.range(0, tile.length):
            first, count = self.points(tile, vector)
            for i in self.repeat(self.dim):
                source = self.x.offset(first * self.dim + i)
                state[vector * self.dim + i] = source.gather(self.dim, count)

    def store_tile(self, tile: Tile, state: Array, output: Array) -> None:
        for vector in self.range(0, tile.length):
            first, count = self.points(tile, vector)
            for i in self.repeat(self.dim):
                place = output.offset(first * self.dim + i)
                place.scatter(self.dim, count, state[vector * self.dim + i])

    def move(self, table: Array, x: Array, sums: Array | None = None) -> Move:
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
        return Move((rq - stretch) * q - (rp - stretch) * p, stretch, slope)

    def advance(self, table: Array, x: Array, y: Array) -> Move:
        move = self.move(table, x)
        for i in self.repeat(self.dim):
            y[i] = move.stretch * x[i] + move.along * self.read(table, i)
        return move

    def factors(self, move: Move) -> list[tuple[Lanes, int]]:
        """The determinant, as factors and their powers."""
        return [(move.slope, 1)] + ([(move.stretch, self.dim - 3)] if self.dim != 3 else [])
