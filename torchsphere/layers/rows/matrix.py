"""x ↦ Ax/‖Ax‖ for A = exp(M), where a row holds all of M.

The exponential is always invertible, its inverse is exp(−M), and its log-determinant is the trace.
A multiple of μμᵀ as M gathers the mass about the axis μ, which a network learns easily.
"""

from collections.abc import Callable, Sequence
from typing import TypeVar

import torch
from torch import Tensor

from torchsphere.special.values import V
from torchsphere.sphere.geometry import matmul

_LARGEST_NORM = 12.0  # M is shrunk smoothly to this Frobenius norm. Saved models depend on it.
_HALVINGS = 4
Matrix = TypeVar("Matrix")


def _exponential_less_identity(
    small: Matrix, single: bool, combine: Callable[[Matrix, Matrix, Matrix, float, float], Matrix]
) -> Matrix:
    """exp(2^halvings·small) − I, whose small entries would lose digits beside the ones.

    `combine(a, b, c, s, t)` is s·ab + t·c.
    """
    terms = 9 if single else 16
    excess = combine(small, small, small, 1 / (terms * (terms - 1)), 1 / (terms - 1))
    for k in range(terms - 2, 0, -1):
        excess = combine(small, excess, small, 1 / k, 1 / k)
    for _ in range(_HALVINGS):
        excess = combine(excess, excess, excess, 1, 2)
    return excess


def matrix_exponential(rows: Tensor, dim: int, to_base: bool) -> tuple[Tensor, Tensor]:
    """A and its log-determinant by torch's matrix products, for any dimension."""
    shrink = (1 + rows.square().sum(-1, keepdim=True) / _LARGEST_NORM**2).rsqrt()
    exponent = (rows * (-shrink if to_base else shrink)).unflatten(-1, (dim, dim))
    excess = _exponential_less_identity(
        exponent / 2**_HALVINGS,
        rows.dtype != torch.float64,
        lambda a, b, c, s, t: torch.add(s * matmul(a, b), c, alpha=t),
    )
    identity = torch.eye(dim, dtype=rows.dtype, device=rows.device)
    return excess + identity, (exponent * identity).sum((-2, -1))


def move_by_exponential(x: Sequence[V], row: Sequence[V], to_base: bool) -> tuple[list[V], V]:
    dim = len(x)
    shrink = (1 + _dot(row, row) / _LARGEST_NORM**2).sqrt().reciprocal() * (-1 if to_base else 1)
    step = shrink / 2**_HALVINGS
    small = [[step * row[i * dim + j] for j in range(dim)] for i in range(dim)]
    excess = _exponential_less_identity(small, x[0].is_single, _combine)
    y = [coordinate + _dot(line, x) for coordinate, line in zip(x, excess, strict=True)]
    square = _dot(y, y)
    scale = square.sqrt().reciprocal()
    trace = shrink * sum((row[i * (dim + 1)] for i in range(1, dim)), row[0])
    return [coordinate * scale for coordinate in y], trace - dim / 2 * square.log()


def _combine(
    a: list[list[V]], b: list[list[V]], c: list[list[V]], s: float, t: float
) -> list[list[V]]:
    columns = list(zip(*b, strict=True))
    return [
        [s * _dot(line, column) + t * entry for column, entry in zip(columns, added, strict=True)]
        for line, added in zip(a, c, strict=True)
    ]


def _dot(a: Sequence[V], b: Sequence[V]) -> V:
    return sum((x * y for x, y in zip(a[1:], b[1:], strict=True)), a[0] * b[0])
