"""The transforms of built-in Möbius transports, which run as one fused kernel."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchsphere.formulas.kinds import KINDS
from torchsphere.fused.layout import pack
from torchsphere.fused.ops import fused_stack, unfused_stack
from torchsphere.fused.switch import can_fuse
from torchsphere.sphere.parameters import joint_shape, require_event_shape
from torchsphere.transforms.base import SphereTransform, TwoWayTransform


class StackTransform(TwoWayTransform):
    """Möbius transports one after another, from `[..., layers, dim + n_shape]` parameters."""

    def __init__(self, parameters: Tensor, kind: str, dim: int) -> None:
        super().__init__()
        self.parameters, self.kind, self.dim = parameters, kind, dim

    def forward_shape(self, shape: Sequence[int]) -> torch.Size:
        if self.parameters.dim() == 2 and len(shape) > 0 and shape[-1] == self.dim:
            return torch.Size(shape)  # a stack of alternating kinds asks once for each layer
        return joint_shape(shape, (*self.parameters.shape[:-2], self.dim))

    def _move(self, x: Tensor, to_uniform: bool) -> tuple[Tensor, Tensor]:
        return _move(x, self.parameters, self.kind, self.dim, to_uniform)


class MergedStacks(TwoWayTransform):
    """Stacks of any kinds one after another, in one call of a kernel."""

    def __init__(self, parts: Sequence[StackTransform]) -> None:
        super().__init__()
        self.parts = parts

    def forward_shape(self, shape: Sequence[int]) -> torch.Size:
        return self.parts[0].forward_shape(shape)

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
            # A kind without a closed form takes seconds to compile, so it keeps its own kernel.
            is_closed = KINDS[transform.kind].is_closed(transform.dim)
            key = (shape[:-2], transform.dim, is_closed or transform.kind)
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
