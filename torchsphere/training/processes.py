"""The device, and the group of processes when launched by torchrun."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar

import torch
import torch.distributed as dist
from torch import Tensor

from torchsphere.support.errors import InputError

T = TypeVar("T")


@dataclass(frozen=True)
class Processes:
    device: torch.device
    rank: int = 0
    size: int = 1

    @property
    def is_first(self) -> bool:
        return self.rank == 0

    def share(self, count: int) -> slice:
        """This process's rows of a global batch."""
        return slice(count * self.rank // self.size, count * (self.rank + 1) // self.size)

    def mean(self, tensors: Sequence[Tensor]) -> Sequence[Tensor]:
        """Over the processes, in one exchange."""
        if self.size == 1:
            return tensors
        total = torch.cat([tensor.reshape(-1) for tensor in tensors])
        dist.all_reduce(total)
        parts = total.div_(self.size).split([tensor.numel() for tensor in tensors])
        return [
            part.view_as(like).to(like.dtype) for part, like in zip(parts, tensors, strict=True)
        ]

    def any(self, flag: bool) -> bool:
        if self.size == 1:
            return flag
        return bool(self.mean([torch.full((), float(flag), device=self.device)])[0])

    def from_first(self, function: Callable[[], T]) -> T:
        """What the first process finds, or its refusal, in all: they may not share a disk."""
        if self.size == 1:
            return function()
        message: list[Any] = [None, None]
        if self.is_first:
            try:
                message[0] = function()
            except (InputError, OSError) as error:
                message[1] = error
        dist.broadcast_object_list(message)
        if message[1] is not None:
            raise message[1]
        return message[0]


@contextmanager
def joined_processes(device: torch.device) -> Iterator[Processes]:
    if int(os.environ.get("WORLD_SIZE", 1)) == 1:
        yield Processes(device)
        return
    if device.type == "cuda":
        torch.cuda.set_device(device)
    ours = not dist.is_initialized()
    if ours:
        dist.init_process_group("nccl" if device.type == "cuda" else "gloo")
    try:
        yield Processes(device, dist.get_rank(), dist.get_world_size())
    finally:
        if ours:
            dist.destroy_process_group()
