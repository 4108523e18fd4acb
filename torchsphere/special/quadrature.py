"""Gauss–Legendre rules. Nodes run along a new first dimension, so parameters broadcast."""

from functools import lru_cache
from typing import Any

import numpy as np
import torch
from torch import Tensor


def _unit_rule(size: int) -> tuple[tuple[float, ...], ...]:
    nodes, weights = np.polynomial.legendre.leggauss(size)
    return tuple(((nodes + 1) / 2).tolist()), tuple((weights / 2).tolist())


# Plain numbers, because a stored tensor would be tied to one device and one tracing mode.
_RULES = {size: _unit_rule(size) for size in (20, 28, 48, 80)}


def constants(
    numbers: tuple[Any, ...], device: torch.device, dtype: torch.dtype = torch.float64
) -> Tensor:
    """A table of numbers that is copied to each device once. It is shared: never write to it."""
    traced = (
        torch.compiler.is_compiling()
        or torch._C._are_functorch_transforms_active()
        or torch._C._get_dispatch_mode(torch._C._TorchDispatchModeKey.FAKE) is not None
    )
    return (_copied if traced else _kept)(numbers, device, dtype)


def _copied(numbers: tuple[Any, ...], device: torch.device, dtype: torch.dtype) -> Tensor:
    # A blocking copy would wait for everything queued on the device.
    return torch.tensor(numbers, dtype=dtype, device="cpu").to(device, non_blocking=True)


@lru_cache(maxsize=256)
def _kept(numbers: tuple[Any, ...], device: torch.device, dtype: torch.dtype) -> Tensor:
    with torch.inference_mode(False):
        return _copied(numbers, device, dtype)


def as_column(values: Tensor, ndim: int) -> Tensor:
    """A vector laid along the first dimension, ahead of `ndim` dimensions of size 1."""
    return values.reshape((-1,) + (1,) * ndim)


def gauss_legendre(start: Tensor, length: Tensor, size: int) -> tuple[Tensor, Tensor]:
    """Nodes and weights on [start, start + length]; the weights have the sign of `length`."""
    rule = constants(_RULES[size], start.device)
    ndim = max(start.ndim, length.ndim)
    return start + length * as_column(rule[0], ndim), length * as_column(rule[1], ndim)
