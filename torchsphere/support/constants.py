"""Small tables of fixed numbers, sent to a device by each call that needs them.

No copy stays on the device. One that was made during the warm-up of a CUDA graph would lie in the
graph's private memory, which torch rejects. A graph replays the transfer instead, so the copy on
the host is pinned and never freed.
"""

from collections.abc import Callable, Hashable
from functools import cache
from typing import Any

import torch
from torch import Tensor


def is_traced() -> bool:
    """Whether tensors may have no values to read, as under `torch.compile` and `vmap`."""
    return (
        torch.compiler.is_compiling()
        or torch._C._are_functorch_transforms_active()
        or torch._C._get_dispatch_mode(torch._C._TorchDispatchModeKey.FAKE) is not None
    )


def constants(
    numbers: tuple[Any, ...], device: torch.device, dtype: torch.dtype = torch.float64
) -> Tensor:
    """Return `numbers` as a tensor on `device`. It may be shared: never write to it."""
    return computed_constants(tuple, numbers, device, dtype)


def computed_constants(
    compute: Callable[[Any], Any], key: Hashable, device: torch.device, dtype: torch.dtype
) -> Tensor:
    """`constants` for the numbers `compute(key)`, where they are too many to hash at each call."""
    if is_traced():
        on_host = torch.tensor(compute(key), dtype=dtype, device="cpu")
    else:
        on_host = _kept(compute, key, dtype, device.type == "cuda")
    # A blocking copy would wait for everything queued on the device.
    return on_host.to(device, non_blocking=True)


@cache
def _kept(compute: Callable[[Any], Any], key: Hashable, dtype: torch.dtype, pin: bool) -> Tensor:
    with torch.inference_mode(False):
        return torch.tensor(compute(key), dtype=dtype, device="cpu", pin_memory=pin)
