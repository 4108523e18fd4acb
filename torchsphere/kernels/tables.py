"""The kernels that turn unconstrained parameters into layer tables, and gradients back.

Parameters are `[items, inner, dim + n_shape]` and tables `[blocks, inner, rows, lanes]`, a
block holding one item a lane. Shared parameters have a layer as the item; otherwise an example
is the item and `inner` counts the layers.
"""

from collections.abc import Iterator
from typing import NamedTuple

from torchsphere.kernels.formulas import Formulas
from torchsphere.kernels.lanes import Lanes, pullback
from torchsphere.kernels.launch import VECTOR_BYTES
from torchsphere.kernels.program import Array, Index, Program


class _Block(NamedTuple):
    """Where one vector of layers lies among the parameters and among the tables."""

    start: Index
    stride: Index
    filled: Index
    table_row: Index

    def read(self, parameters: Array, column: Index | int) -> Lanes:
        return parameters.offset(self.start + column).gather(self.stride, self.filled)

    def write(self, parameters: Array, column: Index | int, lanes: Lanes) -> None:
        parameters.offset(self.start + column).scatter(self.stride, self.filled, lanes)


def _blocks(program: Program, formulas: Formulas, sizes: list[Index]) -> Iterator[_Block]:
    tasks, items, inner = sizes
    width, columns = program.width, formulas.dim + formulas.n_shape
    total = (items + (width - 1)) // width * inner
    for task in program.tasks():
        for job in program.range(total * task // tasks, total * (task + 1) // tasks):
            first = job // inner * width
            yield _Block(
                (first * inner + job % inner) * columns,
                inner * columns,
                items - first,
                job * (formulas.dim + formulas.n_entries),
            )


def write_tables(formulas: Formulas) -> str:
    program, dim = Program(formulas.itemsize, VECTOR_BYTES // formulas.itemsize), formulas.dim
    sizes = program.sizes(3)
    parameters, tables = program.arrays(2)
    for block in _blocks(program, formulas, sizes):
        table, square = tables.from_row(block.table_row), program.zeros(1)
        for i in program.repeat(dim):
            table[i] = coordinate = block.read(parameters, i)
            square[0] += coordinate * coordinate
        norm = square[0].sqrt()
        for i in program.repeat(dim):
            table[i] /= norm
        shape = [block.read(parameters, dim + k) for k in range(formulas.n_shape)]
        for k, entry in enumerate(formulas.entries(shape)):
            table[dim + k] = entry
    return program.finish()


def write_tables_backward(formulas: Formulas) -> str:
    program, dim = Program(formulas.itemsize, VECTOR_BYTES // formulas.itemsize), formulas.dim
    sizes = program.sizes(3)
    parameters, tables, table_grads, parameter_grads = program.arrays(4)
    for block in _blocks(program, formulas, sizes):
        table, grad = tables.from_row(block.table_row), table_grads.from_row(block.table_row)
        sums = program.zeros(2)
        for i in program.repeat(dim):
            sums[0] += table[i] * block.read(parameters, i)
            sums[1] += table[i] * grad[i]
        norm, radial = sums[0], sums[1]
        for i in program.repeat(dim):
            block.write(parameter_grads, i, (grad[i] - radial * table[i]) / norm)

        sums, columns = program.zeros(formulas.n_shape), range(formulas.n_shape)
        shape = [sums.collecting(k, block.read(parameters, dim + k)) for k in columns]
        pullback((entry, grad[dim + k]) for k, entry in enumerate(formulas.entries(shape)))
        for k in columns:
            block.write(parameter_grads, dim + k, sums[k])
    return program.finish()
