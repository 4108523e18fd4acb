"""A run of layers of one kind: as a transform, and as the module that holds its parameters."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor, nn

from torchsphere.geometry import normalize
from torchsphere.kernels.ops import FUSED_KINDS, fused_stack
from torchsphere.kernels.switch import can_fuse
from torchsphere.layers.kinds import KINDS
from torchsphere.layers.plain import plain_stack
from torchsphere.parameters import joint_shape, require_event_shape
from torchsphere.transforms.base import SphereTransform


class StackTransform(SphereTransform):
    """Möbius transports one after another, from `[..., layers, dim + n_shape]` parameters."""

    def __init__(self, parameters: Tensor, kind: str, dim: int) -> None:
        super().__init__()
        self.parameters, self.kind, self.dim = parameters, kind, dim

    def forward_shape(self, shape: Sequence[int]) -> torch.Size:
        return joint_shape(shape, (*self.parameters.shape[:-2], self.dim))

    def forward_and_log_det(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return self._move(x, to_uniform=False)

    def inverse_and_log_det(self, y: Tensor) -> tuple[Tensor, Tensor]:
        return self._move(y, to_uniform=True)

    def _move(self, x: Tensor, to_uniform: bool) -> tuple[Tensor, Tensor]:
        require_event_shape("points", x, self.dim)
        parameters = self.parameters
        if x.dtype != parameters.dtype or x.element_size() < 4:
            dtype = torch.promote_types(
                torch.promote_types(x.dtype, parameters.dtype), torch.float32
            )
            x, parameters = x.to(dtype), parameters.to(dtype)
        fused = self.kind in FUSED_KINDS and can_fuse(x, parameters)
        return (fused_stack if fused else plain_stack)(x, parameters, self.kind, to_uniform)


def axis_length(dim: int) -> float:
    """The usual length of an unnormalized axis: the longer it is, the slower a step turns it."""
    return 4 * math.sqrt(dim / 3)


def identity_layers(kind: str, count: int, dim: int, bins: int) -> Tensor:
    """Parameters with random axes and targets at or near the uniform."""
    layers = torch.zeros(count, dim + KINDS[kind].n_shape(bins))
    if not layers.is_meta:  # arithmetic there imports torch's compiler, which takes a second
        layers[:, :dim] = axis_length(dim) * normalize(torch.randn(count, dim))
        if kind == "bump":
            # Light, and narrow enough to tile S² between them: broad bumps never become local.
            layers[:, dim], layers[:, dim + 1] = -math.log(1000 * count), math.log(20 + count)
    return layers


class Stack(nn.Module):
    """Layers of one kind in one tensor, so that an optimizer's step costs the same at any depth."""

    def __init__(self, kind: str, layers: Tensor, dim: int) -> None:
        super().__init__()
        self.kind, self.dim = kind, dim
        self.layers = nn.Parameter(layers)

    @property
    def n_offsets(self) -> int:
        return self.layers.numel()

    def forward(self, offsets: Tensor | None = None) -> StackTransform:
        layers: Tensor = self.layers
        if offsets is not None:
            layers = layers + offsets.unflatten(-1, layers.shape)
        return StackTransform(layers, self.kind, self.dim)

    @torch.no_grad()
    def start(self, points: Tensor) -> None:
        """Put the axes of local layers on data points. In high dimension no layer is local."""
        if self.kind in FUSED_KINDS and self.dim <= 3:
            chosen = points[torch.randint(len(points), (len(self.layers),))]
            self.layers[:, : self.dim] = axis_length(self.dim) * chosen

    def extra_repr(self) -> str:
        return f"{len(self.layers)} × {self.kind}"
