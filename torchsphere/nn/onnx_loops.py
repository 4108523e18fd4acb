"""Runs of layers as ONNX loops: unrolled, a deep flow would take many minutes to export."""

from collections.abc import Callable, Sequence
from functools import partial

import torch
from torch import Tensor

from torchsphere.formulas.kinds import KINDS
from torchsphere.formulas.local import find_cap, move_in_cap
from torchsphere.formulas.local_grids import local_grids
from torchsphere.formulas.plain import plain_layer
from torchsphere.formulas.tensors import TensorValue, stack, unstack
from torchsphere.fused.switch import is_exporting_to_onnx
from torchsphere.nn.local import LocalTransform
from torchsphere.nn.stack import StackTransform
from torchsphere.sphere.geometry import normalize
from torchsphere.transforms.base import SphereTransform, TwoWayTransform

Step = Callable[..., tuple[Tensor, Tensor]]


def looped_for_onnx(parts: list[SphereTransform]) -> list[SphereTransform]:
    if not (is_exporting_to_onnx() and torch.compiler.is_compiling() and _has_loops()):
        return parts
    loops = (LocalTransform, StackTransform)
    return [_Looped(part) if isinstance(part, loops) else part for part in parts]


def _has_loops() -> bool:
    try:
        from torch.onnx._internal.exporter._torchlib.ops.hop import higher_order_scan  # noqa: F401
    except ImportError:  # an older torch, which unrolls
        return False
    return True


class _Looped(TwoWayTransform):
    def __init__(self, part: LocalTransform | StackTransform) -> None:
        super().__init__()
        self.part = part

    def forward_shape(self, shape: Sequence[int]) -> torch.Size:
        return self.part.forward_shape(shape)

    def _move(self, x: Tensor, to_uniform: bool) -> tuple[Tensor, Tensor]:
        x = x.expand(self.forward_shape(x.shape))
        if isinstance(self.part, LocalTransform):
            return _local(self.part, x, to_uniform)
        return _stack(self.part, x, to_uniform)


def _stack(part: StackTransform, x: Tensor, to_uniform: bool) -> tuple[Tensor, Tensor]:
    kind, dim, n_shape = part.kind, part.dim, int(part.parameters.shape[-1]) - part.dim
    formulas = KINDS[kind].formulas(dim, n_shape, to_uniform)
    axes, shapes = part.parameters.to(x.dtype).movedim(-2, 0).split([dim, n_shape], -1)
    rows = [normalize(axes), stack(formulas.entries(unstack(shapes, -1)), 1)]
    step = partial(plain_layer, kind=kind, n_shape=n_shape, to_uniform=to_uniform)
    return _loop(step, x, rows, [], to_uniform)


def _local(part: LocalTransform, x: Tensor, to_uniform: bool) -> tuple[Tensor, Tensor]:
    def step(x: Tensor, grid: Tensor, start: Tensor, caps: Tensor) -> tuple[Tensor, Tensor]:
        cap, number = find_cap(point := unstack(x, -1), unstack(grid))
        chosen = TensorValue(caps[start + number.tensor.long()])
        point, slope = move_in_cap(point, cap, chosen, to_uniform)
        return stack(point, -1), slope.log().tensor

    grids = local_grids(*part.layout)
    rows = [x.new_tensor(grids.entries), torch.tensor(grids.starts[:-1], device=x.device)]
    return _loop(step, x, rows, [part.caps.to(x.dtype)], to_uniform)


def _loop(
    step: Step, x: Tensor, rows: list[Tensor], constants: list[Tensor], backwards: bool
) -> tuple[Tensor, Tensor]:
    """`step(x, *row, *constants)` gives the next x and a log-determinant."""

    def body(x: Tensor, total: Tensor, *others: Tensor) -> list[Tensor]:
        x, log_det = step(x, *others)
        return [x.contiguous(), total + log_det]

    state = [x.detach().contiguous(), x.new_zeros(x.shape[:-1])]
    rows = [(row.flip(0) if backwards else row).detach() for row in rows]
    x, total = torch.ops.higher_order.scan(body, state, rows, [c.detach() for c in constants])
    return x, total
