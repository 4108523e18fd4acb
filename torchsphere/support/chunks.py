"""Evaluating a function of many points in bounded memory."""

import math
from collections.abc import Callable

import torch
from torch import Tensor
from torch.utils.checkpoint import checkpoint

_CHUNK_NUMBERS = 2**20
_is_exporting = getattr(torch.compiler, "is_exporting", torch.compiler.is_compiling)  # from 2.7


def in_chunks(
    function: Callable[[Tensor], Tensor], x: Tensor, numbers_per_point: int, point_dims: int = 1
) -> Tensor:
    """Apply `function`, which takes `[rows, dim]`, to the points `[..., dim]` a few at a time.

    A point may span more dimensions than one. The backward pass recomputes each chunk, so that it
    is bounded too. An exported program has one chunk, as its batch may have any size.
    """
    leading = x.shape[: x.dim() - point_dims]
    rows = x.reshape(math.prod(leading), *x.shape[len(leading) :])
    if (
        _is_exporting()
        or torch._C._are_functorch_transforms_active()
        or len(rows) <= (size := max(1, _CHUNK_NUMBERS // max(1, numbers_per_point)))
    ):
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
    return result.reshape((*leading, *result.shape[1:]))
