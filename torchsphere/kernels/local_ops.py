"""The custom ops of a local block. Importing this module registers them, and loads no compiler."""

from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from torchsphere.kernels.fallback import needs_plain_backward, plain_backward
from torchsphere.layers.local import plain_local
from torchsphere.layers.local_grids import local_grids

if TYPE_CHECKING:
    from torchsphere.kernels.local_cpu import LocalRun

_library = torch.library.Library("torchsphere", "FRAGMENT")
_LOCAL = "Tensor x, Tensor table, int passes, int coarsest, int finest, bool to_uniform"
_library.define(f"local({_LOCAL}) -> (Tensor, Tensor)", tags=(torch.Tag.pt2_compliant_tag,))
_library.define(
    f"local_backward(Tensor y_grad, Tensor log_det_grad, {_LOCAL}) -> (Tensor, Tensor)",
    tags=(torch.Tag.pt2_compliant_tag,),
)


def _run(
    x: Tensor, table: Tensor, passes: int, coarsest: int, finest: int, to_uniform: bool
) -> "LocalRun":
    """The kernels take raw addresses, so nothing reaches them that does not fit."""
    from torchsphere.kernels.local_cpu import LocalRun

    if x.dtype not in (torch.float32, torch.float64) or table.dtype != x.dtype:
        raise TypeError(f"need float32 or float64 throughout, got {x.dtype}, {table.dtype}")
    caps = local_grids(passes, coarsest, finest).caps
    if x.dim() != 2 or x.shape[1] != 3 or table.shape != (caps,):
        shapes = f"{tuple(x.shape)} and {tuple(table.shape)}"
        raise ValueError(f"need points (n, 3) and {caps} caps, got {shapes}")
    return LocalRun(x, table, (passes, coarsest, finest), to_uniform)


def _local(x: Tensor, table: Tensor, *options: Any) -> tuple[Tensor, Tensor]:
    return _run(x, table, *options).forward()


def _local_backward(
    y_grad: Tensor, log_det_grad: Tensor, x: Tensor, table: Tensor, *options: Any
) -> tuple[Tensor, Tensor]:
    return _run(x, table, *options).backward(
        y_grad.to(x.dtype).expand(x.shape), log_det_grad.to(x.dtype).expand(x.shape[:-1])
    )[:2]


_library.impl("local", _local, "CPU")
_library.impl("local_backward", _local_backward, "CPU")


@torch.library.register_fake("torchsphere::local")
def _(x: Tensor, table: Tensor, *options: Any) -> tuple[Tensor, Tensor]:
    return x.new_empty(x.shape), x.new_empty(x.shape[:-1])


@torch.library.register_fake("torchsphere::local_backward")
def _(
    y_grad: Tensor, log_det_grad: Tensor, x: Tensor, table: Tensor, *options: Any
) -> tuple[Tensor, Tensor]:
    return x.new_empty(x.shape), table.new_empty(table.shape)


def _remember(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
    ctx.save_for_backward(*inputs[:2])
    ctx.options = inputs[2:]


def _backward(ctx: Any, *output_grads: Tensor) -> tuple[Tensor | None, ...]:
    inputs, (*layout, to_uniform) = ctx.saved_tensors, ctx.options
    if needs_plain_backward(*output_grads):
        grids = local_grids(*layout)
        grads = plain_backward(
            lambda x, table: plain_local(x, table, grids, to_uniform), inputs, output_grads
        )
    else:
        grads = torch.ops.torchsphere.local_backward.default(*output_grads, *inputs, *ctx.options)
    return *grads, None, None, None, None


torch.library.register_autograd("torchsphere::local", _backward, setup_context=_remember)


def fused_local(
    x: Tensor, table: Tensor, layout: tuple[int, int, int], to_uniform: bool
) -> tuple[Tensor, Tensor]:
    """`plain_local` in one kernel."""
    y, log_det = torch.ops.torchsphere.local.default(x.reshape(-1, 3), table, *layout, to_uniform)
    return y.view(x.shape), log_det.view(x.shape[:-1])


def local_loss_and_gradient(
    x: Tensor, table: Tensor, layout: tuple[int, int, int]
) -> tuple[Tensor, Tensor]:
    """Minus the mean log-determinant of points `[n, 3]` going to the uniform, and its gradient.

    One kernel gives both, where autograd would cross the passes once more.
    """
    weights = x.new_full((len(x),), -1 / len(x))
    _, grad, log_det = _run(x, table.detach(), *layout, True).backward(torch.zeros_like(x), weights)
    return log_det @ weights, grad
