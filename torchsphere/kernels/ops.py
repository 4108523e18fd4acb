"""The custom ops. Importing this module registers them, and loads no compiler."""

import math
from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from torchsphere.kernels.fallback import needs_plain_backward, plain_backward
from torchsphere.kernels.layout import layout_of
from torchsphere.layers.kinds import KINDS
from torchsphere.layers.plain import is_shared, plain_stack
from torchsphere.parameters import joint_shape

if TYPE_CHECKING:
    from torchsphere.kernels.run import StackRun

FUSED_KINDS = ("spline", "bump")

_library = torch.library.Library("torchsphere", "FRAGMENT")
_STACK = "Tensor x, Tensor parameters, str kind, bool to_uniform"
_library.define(f"stack({_STACK}) -> (Tensor, Tensor)", tags=(torch.Tag.pt2_compliant_tag,))
_library.define(
    f"stack_backward(Tensor y_grad, Tensor log_det_grad, {_STACK}) -> (Tensor, Tensor)",
    tags=(torch.Tag.pt2_compliant_tag,),
)
_library.define(
    "cauchy_sums(Tensor x, Tensor centres, Tensor sharpness) -> Tensor",
    tags=(torch.Tag.pt2_compliant_tag,),
)


def _run(x: Tensor, parameters: Tensor, kind: str, to_uniform: bool) -> "StackRun":
    """The kernels take raw addresses, so nothing reaches them that does not fit."""
    from torchsphere.kernels.run import StackRun

    if x.dtype not in (torch.float32, torch.float64) or parameters.dtype != x.dtype:
        raise TypeError(f"need float32 or float64 throughout, got {x.dtype}, {parameters.dtype}")
    if x.dim() != 3 or parameters.dim() != 3 or x.shape[1] != parameters.shape[0]:
        raise ValueError(f"points {tuple(x.shape)} do not fit layers {tuple(parameters.shape)}")
    if not (x.numel() and parameters.numel()):
        raise ValueError("the fused stack needs at least one point and one layer")
    layout = layout_of(kind, x.shape[2], *parameters.shape[1:])
    for name, _ in layout.kinds:
        if not KINDS[name].is_closed(layout.dim, to_uniform):
            raise ValueError(f"in dim {layout.dim} this transport of {name!r} has no closed form")
    variant = layout.variant(x.element_size(), to_uniform, x.shape[1] == 1)
    return StackRun(x, parameters, layout, variant)


def _stack(x: Tensor, parameters: Tensor, kind: str, to_uniform: bool) -> tuple[Tensor, Tensor]:
    return _run(x, parameters, kind, to_uniform).forward()


def _stack_backward(
    y_grad: Tensor, log_det_grad: Tensor, x: Tensor, parameters: Tensor, kind: str, to_uniform: bool
) -> tuple[Tensor, Tensor]:
    return _run(x, parameters, kind, to_uniform).backward(
        y_grad.to(x.dtype).expand(x.shape), log_det_grad.to(x.dtype).expand(x.shape[:-1])
    )


def _cauchy_sums(x: Tensor, centres: Tensor, sharpness: Tensor) -> Tensor:
    """For each row of `sharpness`, the sum over the centres of h at x. It has no gradient."""
    from torchsphere.kernels.cauchy_sums import run_cauchy_sums

    if not x.dim() == centres.dim() == sharpness.dim() == 2 or x.shape[1] != centres.shape[1]:
        raise ValueError(f"points {tuple(x.shape)} do not fit centres {tuple(centres.shape)}")
    return run_cauchy_sums(x.double(), centres.double(), sharpness.double())


_library.impl("cauchy_sums", _cauchy_sums, "CPU")
_library.impl("stack", _stack, "CPU")
_library.impl("stack_backward", _stack_backward, "CPU")


@torch.library.register_fake("torchsphere::stack")
def _(x: Tensor, parameters: Tensor, kind: str, to_uniform: bool) -> tuple[Tensor, Tensor]:
    return x.new_empty(x.shape), x.new_empty(x.shape[:-1])


@torch.library.register_fake("torchsphere::stack_backward")
def _(
    y_grad: Tensor, log_det_grad: Tensor, x: Tensor, parameters: Tensor, kind: str, to_uniform: bool
) -> tuple[Tensor, Tensor]:
    return x.new_empty(x.shape), parameters.new_empty(parameters.shape)


@torch.library.register_fake("torchsphere::cauchy_sums")
def _(x: Tensor, centres: Tensor, sharpness: Tensor) -> Tensor:
    return x.new_empty(x.shape[0], sharpness.shape[0], dtype=torch.float64)


def _remember(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
    ctx.save_for_backward(*inputs[:2])
    ctx.options = inputs[2:]


def _backward(ctx: Any, y_grad: Tensor, log_det_grad: Tensor) -> tuple[Tensor | None, ...]:
    x, parameters = ctx.saved_tensors
    if needs_plain_backward(y_grad, log_det_grad):
        grads = plain_backward(
            lambda *inputs: _plain(*inputs, *ctx.options), (x, parameters), (y_grad, log_det_grad)
        )
    else:
        grads = torch.ops.torchsphere.stack_backward.default(
            y_grad, log_det_grad, x, parameters, *ctx.options
        )
    return *grads, None, None


def _plain(x: Tensor, parameters: Tensor, kind: str, to_uniform: bool) -> tuple[Tensor, Tensor]:
    """What the op computes, in plain torch."""
    layout = layout_of(kind, int(x.shape[-1]), *map(int, parameters.shape[-2:]))
    runs, log_dets = list(layout.unpack(parameters)), []
    for layers, name in reversed(runs) if to_uniform else runs:
        x, log_det = plain_stack(x, layers, name, to_uniform)
        log_dets.append(log_det)
    return x, sum(log_dets[1:], log_dets[0])


torch.library.register_autograd("torchsphere::stack", _backward, setup_context=_remember)


def fused_stack(
    x: Tensor, parameters: Tensor, kind: str, to_uniform: bool
) -> tuple[Tensor, Tensor]:
    """`plain_stack` in one kernel, for one kind or for the result of `layout.pack`."""
    dim, batch = x.shape[-1], parameters.shape[:-2]
    shape = joint_shape(x.shape[:-1], batch)
    if not is_shared(parameters):
        batch = shape[len(shape) - len(batch) :]
        parameters = parameters.expand(*batch, -1, -1)
    examples = math.prod(list(batch))  # `numel` would fix the size of a traced batch
    y, log_det = torch.ops.torchsphere.stack.default(
        x.expand(*shape, dim).reshape(-1, examples, dim),
        parameters.reshape(examples, *parameters.shape[-2:]),
        kind,
        to_uniform,
    )
    return y.view(*shape, dim), log_det.view(shape)


def loss_and_gradient(x: Tensor, layers: Tensor, kind: str) -> tuple[float, Tensor]:
    """Minus the mean log-determinant of points `[n, dim]` going to the uniform, and its gradient.

    This skips autograd, which at a small batch costs as much as the kernels.
    """
    run = _run(x.unsqueeze(1), layers.detach().unsqueeze(0), kind, True)
    y, log_det = run.forward()
    loss = -log_det.sum().item() / len(x)
    return loss, run.backward(y.zero_(), log_det.fill_(-1 / len(x)))[1][0]
