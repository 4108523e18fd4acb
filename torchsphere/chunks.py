"""Evaluating a function of many points in bounded memory."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

_CHUNK_NUMBERS = 2**20


def in_chunks(function: Callable[[Tensor], Tensor], x: Tensor, numbers_per_point: int) -> Tensor:
    """Apply `function`, which takes `[rows, dim]`, to the points `[..., dim]` a few at a time.

    The backward pass recomputes each chunk, so that it is bounded too.
    """
    rows = x.reshape(-1, x.shape[-1])
    size = max(1, _CHUNK_NUMBERS // numbers_per_point)
    if len(rows) <= size or torch._C._are_functorch_transforms_active():
        result = function(rows)
    elif torch.is_grad_enabled():
        result = torch.cat([checkpoint(function, c, use_reentrant=False) for c in rows.split(size)])
    else:
        # Small results kept between large temporaries would stop the heap from being reused.
        first = function(rows[:size])
        result = first.new_empty(len(rows), *first.shape[1:])
        result[:size] = first
        for start in range(size, len(rows), size):
            result[start : start + size] = function(rows[start : start + size])
    return result.view((*x.shape[:-1], *result.shape[1:]))
