"""The kernels that move points through a whole stack of layers, and gradients back."""

from torchsphere.kernels.formulas import Formulas
from torchsphere.kernels.lanes import Lanes, pullback, where
from torchsphere.kernels.program import Array, Index
from torchsphere.kernels.stack_program import StackProgram, Tile
from torchsphere.kernels.tables import pull_back_table


def write_stack(formulas: Formulas) -> str:
    program = StackProgram(formulas)
    y, log_det = program.arrays(2)
    for block in program.blocks():
        for tile in program.tiles(block):
            _forward_tile(program, tile, y, log_det)
    return program.finish()


def write_stack_backward(formulas: Formulas) -> str:
    """A block's scratch starts with the gradients of its tables."""
    program = StackProgram(formulas)
    y_grad, log_det_grad, x_grad, copies = program.arrays(4)
    for block in program.blocks():
        for row in program.range(0, program.table_rows):
            block.scratch[row] = program.constant(0)
        for tile in program.tiles(block):
            _backward_tile(program, tile, y_grad, log_det_grad, x_grad)
        grads = copies.offset(block.share * program.examples * program.layers * program.columns)
        for row, layers in program.layer_vectors(block):
            table, table_grad = block.tables.from_row(row), block.scratch.from_row(row)
            pull_back_table(program, formulas, layers, program.parameters, table, table_grad, grads)
    return program.finish()


def _forward_tile(program: StackProgram, tile: Tile, y: Array, log_det: Array) -> None:
    """Scratch for each vector: the point, and four rows for the determinant."""
    dim, state = program.dim, tile.block.scratch
    products = state.from_row(program.tile_length * dim)
    program.load_tile(tile, state)
    for pair in program.range(0, 2 * tile.length):
        products[2 * pair], products[2 * pair + 1] = program.constant(1), program.constant(0)

    for step in program.range(0, program.layers):
        table = program.table(tile.block.tables, step)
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


def _backward_tile(
    program: StackProgram, tile: Tile, y_grad: Array, log_det_grad: Array, x_grad: Array
) -> None:
    """Scratch for each vector: its cotangents, then the point before each layer.

    After the tile comes one row a coordinate, to gather the gradient of an axis.
    """
    formulas, dim = program.formulas, program.dim
    layer_rows, zero = program.tile_length * dim, program.constant(0)
    table_grads = tile.block.scratch
    cotangents = table_grads.from_row(program.table_rows)
    weights = cotangents.from_row(layer_rows)
    states = weights.from_row(program.tile_length)
    axis_sums = states.from_row(program.layers * layer_rows)

    program.load_tile(tile, states)
    for step in program.range(0, program.layers - 1):
        table = program.table(tile.block.tables, step)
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
        table = program.table(tile.block.tables, step)
        entry_sums = program.zeros(formulas.n_entries + 2)
        for i in program.repeat(dim):
            axis_sums[i] = zero
        for vector in program.range(0, tile.length):
            x = states.from_row(step * layer_rows + vector * dim)
            cotangent = cotangents.from_row(vector * dim)
            _retreat(program, table, x, cotangent, weights[vector], axis_sums, entry_sums)

        grad = program.table(table_grads, step)
        for i in program.repeat(dim):
            _accumulate(program, grad, i, axis_sums[i])
        for k in range(formulas.n_entries):
            _accumulate(program, grad, dim + k, entry_sums[k])
    program.store_tile(tile, cotangents, x_grad)


def _retreat(
    program: StackProgram,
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


def _accumulate(program: StackProgram, grad: Array, row: Index | int, lanes: Lanes) -> None:
    if program.formulas.shared:
        grad.from_row(row).add_sum(lanes)
    else:
        grad[row] += lanes
