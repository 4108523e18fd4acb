"""Gauss–Legendre rules. Nodes run along a new first dimension, so parameters broadcast."""

import numpy as np
from torch import Tensor

from torchsphere.support.constants import constants


def _unit_rule(size: int) -> tuple[tuple[float, ...], ...]:
    nodes, weights = np.polynomial.legendre.leggauss(size)
    return tuple(((nodes + 1) / 2).tolist()), tuple((weights / 2).tolist())


# Plain numbers, because a stored tensor would be tied to one device and one tracing mode.
RULES = {size: _unit_rule(size) for size in (16, 20, 24, 28, 32, 40, 48, 80)}
"""The nodes and the weights on [0, 1], by their number."""


def as_column(values: Tensor, ndim: int) -> Tensor:
    """A vector laid along the first dimension, ahead of `ndim` dimensions of size 1."""
    return values.reshape((-1,) + (1,) * ndim)


def gauss_legendre(start: Tensor, length: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """Nodes and weights on [start, start + length]; the weights have the sign of `length`."""
    rule = constants(RULES[size], start.device)
    ndim = max(start.ndim, length.ndim)
    return start + length * as_column(rule[0], ndim), length * as_column(rule[1], ndim)
