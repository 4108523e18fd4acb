"""Passes of local layers on S²: as a transform, and as the module that holds their parameters."""

from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn

from torchsphere.fused.local_ops import fused_local, unfused_local
from torchsphere.fused.switch import can_fuse
from torchsphere.layers.local_grids import local_grids
from torchsphere.models.blocks.base import FlowBlock, Sizes
from torchsphere.sphere.parameters import require_event_shape
from torchsphere.support.errors import InputError
from torchsphere.transforms.base import SphereTransform


class LocalTransform(SphereTransform):
    """Transports on the caps of `local_grids(*layout)`, from the log-density at each centre."""

    def __init__(self, caps: Tensor, layout: tuple[int, int, int]) -> None:
        super().__init__()
        self.caps, self.layout = caps, layout

    def forward_and_log_det(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return self._move(x, to_uniform=False)

    def inverse_and_log_det(self, y: Tensor) -> tuple[Tensor, Tensor]:
        return self._move(y, to_uniform=True)

    def _move(self, x: Tensor, to_uniform: bool) -> tuple[Tensor, Tensor]:
        require_event_shape("points", x, 3)
        dtype = torch.promote_types(torch.promote_types(x.dtype, self.caps.dtype), torch.float32)
        x, caps = x.to(dtype), self.caps.to(dtype)
        if can_fuse(x, caps):
            return fused_local(x, caps, self.layout, to_uniform)
        return unfused_local(x, caps, self.layout, to_uniform)


class Local(FlowBlock):
    """One number for each cap. All examples share them, whatever their context."""

    kind = "local"

    def __init__(self, passes: int, coarsest: int, finest: int) -> None:
        super().__init__()
        self.caps = nn.Parameter(torch.zeros(local_grids(passes, coarsest, finest).caps))
        self.layout = (int(passes), int(coarsest), int(finest))

    @classmethod
    def build(cls, count: int, sizes: Sizes, grid: Any = (2, 16)) -> Self:
        if sizes.dim != 3:
            raise InputError(f"local layers are for dim 3, not {sizes.dim}")
        ends = grid if isinstance(grid, Sequence) else (grid, grid)
        if len(ends) != 2:
            raise InputError(f"grid is a number of cells or [coarsest, finest], got {grid!r}")
        if not all(isinstance(end, int) or hasattr(end, "__index__") for end in ends):
            raise InputError(f"grid counts cells, so it takes whole numbers; got {grid!r}")
        return cls(count, *ends)

    def describe(self) -> dict[str, Any]:
        return {self.kind: self.layout[0], "grid": list(self.layout[1:])}

    def forward(self, offsets: Tensor | None = None) -> LocalTransform:
        return LocalTransform(self.caps, self.layout)

    def extra_repr(self) -> str:
        passes, coarsest, finest = self.layout
        return f"{passes} passes, grid {coarsest} to {finest}, {len(self.caps):,} caps"
