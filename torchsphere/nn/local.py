"""Passes of local layers on S²: as a transform, and as the module that holds their parameters."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from torchsphere.formulas.local_grids import local_grids
from torchsphere.fused.local_ops import fused_local, unfused_local
from torchsphere.fused.switch import can_fuse
from torchsphere.nn.layer import Layer
from torchsphere.sphere.parameters import require_event_shape
from torchsphere.support.errors import InputError
from torchsphere.transforms.base import TwoWayTransform


class LocalTransform(TwoWayTransform):
    """Transports on the caps of `local_grids(*layout)`, from the log-density at each centre."""

    def __init__(self, caps: Tensor, layout: tuple[int, int, int]) -> None:
        super().__init__()
        self.caps, self.layout = caps, layout

    def _move(self, x: Tensor, to_uniform: bool) -> tuple[Tensor, Tensor]:
        require_event_shape("points", x, 3)
        dtype = torch.promote_types(torch.promote_types(x.dtype, self.caps.dtype), torch.float32)
        x, caps = x.to(dtype), self.caps.to(dtype)
        if can_fuse(x, caps):
            return fused_local(x, caps, self.layout, to_uniform)
        return unfused_local(x, caps, self.layout, to_uniform)


class Local(Layer):
    r"""Passes of transports on S², each of which acts inside many small, disjoint caps.

    A pass has :math:`6N^2` caps, and one parameter :math:`c` for each: the log-density at its
    centre. With :math:`s` the share of the cap that is nearer the centre than a point, the odds
    :math:`o = s/(1 - s)` go to :math:`o(o + e^c)/(o + 1)` on the way to the base. A point meets one
    cap in a pass, so fine detail is cheap. Mass cannot travel far: put splines on the data's side.

    Args:
        dim: the length of the vectors, which must be 3.
        layers: the number of passes.
        grid: N, or the range of N that the passes cover.

    Example:
        >>> flow = ts.SphereFlow(3, [ts.nn.Local(3, 20, grid=(2, 8)), ts.nn.Spline(3, 16)])
        >>> flow().log_prob(torch.eye(3)).shape
        torch.Size([3])
    """

    kind, dim = "local", 3

    def __init__(self, dim: int, layers: int, grid: int | Sequence[int] = (2, 16)) -> None:
        super().__init__()
        if dim != 3:
            raise InputError(f"local layers are for dim 3, not {dim}")
        ends: Any = grid if isinstance(grid, Sequence) else (grid, grid)
        if len(ends) != 2:
            raise InputError(f"grid is a number of cells or [coarsest, finest], got {grid!r}")
        if not all(hasattr(end, "__index__") for end in ends):
            raise InputError(f"grid counts cells, so it takes whole numbers; got {grid!r}")
        self.caps = nn.Parameter(torch.zeros(local_grids(layers, *ends).caps))
        self.layout = (int(layers), int(ends[0]), int(ends[1]))

    def arguments(self) -> dict[str, Any]:
        return {"dim": 3, "layers": self.layout[0], "grid": list(self.layout[1:])}

    def forward(self, offsets: Tensor | None = None) -> LocalTransform:
        return LocalTransform(self.caps, self.layout)

    def extra_repr(self) -> str:
        passes, coarsest, finest = self.layout
        return f"{passes} passes, grid {coarsest} to {finest}, {len(self.caps):,} caps"
