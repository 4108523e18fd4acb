"""Gauss–Legendre rules. Nodes run along a new first dimension, so parameters broadcast."""

import numpy as np
import torch
from torch import Tensor

from torchsphere.support.constants import constants


def _rule(size: int) -> tuple[tuple[float, ...], ...]:
    nodes, weights = np.polynomial.legendre.leggauss(size)
    return tuple(((nodes + 1) / 2).tolist()), tuple((weights / 2).tolist())


# Plain numbers, because a stored tensor would be tied to one device and one tracing mode.
RULES = {size: _rule(size) for size in (16, 20, 28, 32, 48, 64, 80)}
"""The nodes and the weights on [0, 1], by their number."""


def as_column(values: Tensor, ndim: int) -> Tensor:
    """A vector laid along the first dimension, ahead of `ndim` dimensions of size 1."""
    return values.reshape((-1,) + (1,) * ndim)


def unit_rule(size: int, ndim: int, device: torch.device) -> tuple[Tensor, Tensor]:
    """Nodes and weights on [0, 1], as columns ahead of `ndim` dimensions."""
    nodes, weights = constants(RULES[size], device).reshape((2, size) + (1,) * ndim)
    return nodes, weights


def gauss_legendre(start: Tensor, length: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """Nodes and weights on [start, start + length]; the weights have the sign of `length`."""
    nodes, weights = unit_rule(size, max(start.ndim, length.ndim), start.device)
    return torch.addcmul(start, length, nodes), length * weights
