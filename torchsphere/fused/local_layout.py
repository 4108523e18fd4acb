"""What the backends of a local block share: the variants of its kernels, and its grids."""

from functools import cache
from typing import NamedTuple

import torch
from torch import Tensor

from torchsphere.layers.local_grids import local_grids

LocalLayout = tuple[int, int, int]
"""The arguments of `local_grids`."""


class LocalVariant(NamedTuple):
    """All that the Triton kernels are compiled for. Passes and grids are not among it."""

    itemsize: int
    to_uniform: bool
    deterministic: bool

    def __str__(self) -> str:
        way = "to" if self.to_uniform else "from"
        mode = ", deterministic" if self.deterministic else ""
        return f"local, dim 3, float{8 * self.itemsize}, {way} the uniform{mode}"


@cache
def grid_tensors(
    layout: LocalLayout, dtype: torch.dtype, device: torch.device
) -> tuple[Tensor, Tensor]:
    """The entries and the first cap of each pass, copied to a device once."""
    grids = local_grids(*layout)
    return (
        torch.tensor(grids.entries, dtype=dtype, device=device),
        torch.tensor(grids.starts, dtype=torch.int32, device=device),
    )
