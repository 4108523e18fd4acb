"""Gauss–Legendre rules. Nodes run along a new first dimension, so parameters broadcast."""

from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor


def _unit_rule(size: int) -> tuple[tuple[float, ...], ...]:
    nodes, weights = np.polynomial.legendre.leggauss(size)
    return tuple(((nodes + 1) / 2).tolist()), tuple((weights / 2).tolist())


# Plain numbers, because a stored tensor would be tied to one device and one tracing mode.
_RULES = {size: _unit_rule(size) for size in (20, 28, 48, 80)}


def constants(numbers: Sequence[Sequence[float]], device: torch.device) -> Tensor:
    """A table in float64. A blocking copy to the device would wait for everything queued there."""
    return torch.tensor(numbers, dtype=torch.float64, device="cpu").to(device, non_blocking=True)


def as_column(values: Tensor, ndim: int) -> Tensor:
    """A vector laid along the first dimension, ahead of `ndim` dimensions of size 1."""
    return values.reshape((-1,) + (1,) * ndim)


def gauss_legendre(start: Tensor, length: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """Nodes and weights on [start, start + length]; the weights have the sign of `length`."""
    rule = constants(_RULES[size], start.device)
    ndim = max(start.ndim, length.ndim)
    return start + length * as_column(rule[0], ndim), length * as_column(rule[1], ndim)
