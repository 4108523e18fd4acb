"""Runs of layers of one kind: as transforms, and as the modules that hold their parameters."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from torchsphere.fused.layout import pack
from torchsphere.fused.ops import fused_stack, unfused_stack
from torchsphere.fused.switch import can_fuse
from torchsphere.layers.kinds import KINDS
from torchsphere.sphere.geometry import normalize
from torchsphere.sphere.parameters import joint_shape, require_event_shape
from torchsphere.transforms.base import SphereTransform

_LOCAL_KINDS = ("spline", "bump")


class StackTransform(SphereTransform):
    """Möbius transports one after another, from `[..., layers, dim + n_shape]` parameters."""

    def __init__(self, parameters: Tensor, kind: str, dim: int) -> None:
        super().__init__()
        self.parameters, self.kind, self.dim = parameters, kind, dim

    def forward_shape(self, shape: Sequence[int]) -> torch.Size:
        if self.parameters.dim() == 2 and len(shape) > 0 and shape[-1] == self.dim:
            return torch.Size(shape)  # a stack of alternating kinds asks once for each layer
        return joint_shape(shape, (*self.parameters.shape[:-2], self.dim))

    def forward_and_log_det(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return self._move(x, to_uniform=False)

    def inverse_and_log_det(self, y: Tensor) -> tuple[Tensor, Tensor]:
        return self._move(y, to_uniform=True)

    def _move(self, x: Tensor, to_uniform: bool) -> tuple[Tensor, Tensor]:
        return _move(x, self.parameters, self.kind, self.dim, to_uniform)


class MergedStacks(SphereTransform):
    """Stacks of any kinds one after another, in one call of a kernel."""

    def __init__(self, parts: Sequence[StackTransform]) -> None:
        super().__init__()
        self.parts = parts

    def forward_shape(self, shape: Sequence[int]) -> torch.Size:
        return self.parts[0].forward_shape(shape)

    def forward_and_log_det(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return self._move(x, to_uniform=False)

    def inverse_and_log_det(self, y: Tensor) -> tuple[Tensor, Tensor]:
        return self._move(y, to_uniform=True)

    def _move(self, x: Tensor, to_uniform: bool) -> tuple[Tensor, Tensor]:
        # Packed here, so that a transform that is kept follows its parameters as they learn.
        parameters, kind = pack([(part.parameters, part.kind) for part in self.parts])
        return _move(x, parameters, kind, self.parts[0].dim, to_uniform)


def merge_stacks(transforms: Sequence[SphereTransform]) -> list[SphereTransform]:
    """The same map, with adjacent stacks of one batch shape joined."""
    groups: list[list[Any]] = []
    columns: dict[str, int] = {}  # of each kind in the last group: one kernel has one `bins`
    last = None
    for transform in transforms:
        key = None
        if isinstance(transform, StackTransform):
            shape = transform.parameters.shape
            key = (shape[:-2], transform.dim)
            if (
                last is None
                or last != key
                or columns.setdefault(transform.kind, shape[-1]) != shape[-1]
            ):
                columns, last = {transform.kind: shape[-1]}, None
        if last is None or key is None:
            groups.append([])
        groups[-1].append(transform)
        last = key
    return [group[0] if len(group) == 1 else MergedStacks(group) for group in groups]


def _move(
    x: Tensor, parameters: Tensor, kind: str, dim: int, to_uniform: bool
) -> tuple[Tensor, Tensor]:
    require_event_shape("points", x, dim)
    if x.dtype != parameters.dtype or x.element_size() < 4:
        dtype = torch.promote_types(torch.promote_types(x.dtype, parameters.dtype), torch.float32)
        x, parameters = x.to(dtype), parameters.to(dtype)
    return (fused_stack if can_fuse(x, parameters) else unfused_stack)(
        x, parameters, kind, to_uniform
    )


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
        if self.kind in _LOCAL_KINDS and self.dim <= 3:
            chosen = points[torch.randint(len(points), (len(self.layers),))]
            self.layers[:, : self.dim] = axis_length(self.dim) * chosen

    def extra_repr(self) -> str:
        return f"{len(self.layers)} × {self.kind}"
