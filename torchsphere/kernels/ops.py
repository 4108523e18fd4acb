"""The custom ops. Importing this module registers them, and loads no compiler."""

from typing import TYPE_CHECKING, Any

import torch
from torch import Tensor

from torchsphere.layers.kinds import KINDS
from torchsphere.layers.plain import plain_stack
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
    n_shape = parameters.shape[2] - x.shape[2]
    if kind not in FUSED_KINDS or n_shape != KINDS[kind].n_shape(max(2, n_shape // 2)):
        raise ValueError(f"no fused layer of kind {kind!r} has {n_shape} shape parameters")
    if not (x.numel() and parameters.numel()):
        raise ValueError("the fused stack needs at least one point and one layer")
    return StackRun(x, parameters, kind, to_uniform)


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
    is_batched = torch._C._functorch.is_legacy_batchedtensor
    if torch.is_grad_enabled() or is_batched(y_grad) or is_batched(log_det_grad):
        # The gradient will itself be differentiated or batched, which the plain path allows.
        _, vjp = torch.func.vjp(
            lambda x, parameters: plain_stack(x, parameters, *ctx.options), *ctx.saved_tensors
        )[:2]
        return *vjp((y_grad, log_det_grad)), None, None
    grads = torch.ops.torchsphere.stack_backward.default(
        y_grad, log_det_grad, *ctx.saved_tensors, *ctx.options
    )
    return *grads, None, None


torch.library.register_autograd("torchsphere::stack", _backward, setup_context=_remember)


def fused_stack(
    x: Tensor, parameters: Tensor, kind: str, to_uniform: bool
) -> tuple[Tensor, Tensor]:
    """`plain_stack` in one kernel."""
    dim, batch = x.shape[-1], parameters.shape[:-2]
    shape = joint_shape(x.shape[:-1], batch)
    if batch.numel() > 1:
        batch = shape[len(shape) - len(batch) :]
        parameters = parameters.expand(*batch, -1, -1)
    y, log_det = torch.ops.torchsphere.stack.default(
        x.expand(*shape, dim).reshape(-1, batch.numel(), dim),
        parameters.reshape(-1, *parameters.shape[-2:]),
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
