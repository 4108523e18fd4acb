"""Registering a map of points with torch: as a custom op with a backward op, and as a plain op."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torchsphere.fused.fallback import Runner, needs_plain_backward, plain_backward

library = torch.library.Library("torchsphere", "FRAGMENT")


def define(name: str, signature: str) -> None:
    library.define(name + signature, tags=(torch.Tag.pt2_compliant_tag,))


def register_map(
    name: str,
    options: str,
    run: Callable[..., Runner],
    plain: Callable[..., tuple[Tensor, Tensor]],
) -> None:
    """`run` and `plain` take the points, the parameters and the options of that schema.

    The op `<name>_plain` hides the formulas' Python from Dynamo, which reads less of the language
    in older versions of torch. The compiler's later stages see through it, to plain operations.
    """
    inputs, results = f"Tensor x, Tensor parameters, {options}", "(Tensor, Tensor)"
    define(name, f"({inputs}) -> {results}")
    define(f"{name}_plain", f"({inputs}) -> {results}")
    define(f"{name}_backward", f"(Tensor y_grad, Tensor log_det_grad, {inputs}) -> {results}")
    backward_op = getattr(torch.ops.torchsphere, f"{name}_backward").default

    def forward(*arguments: Any) -> tuple[Tensor, Tensor]:
        return run(*arguments).forward()

    def backward(y_grad: Tensor, log_det_grad: Tensor, x: Tensor, *rest: Any) -> tuple[Tensor, ...]:
        grads = y_grad.to(x).expand(x.shape), log_det_grad.to(x).expand(x.shape[:-1])
        return run(x, *rest).backward(*grads)[:2]

    def differentiate(ctx: Any, *output_grads: Tensor) -> tuple[Tensor | None, ...]:
        saved, chosen = ctx.saved_tensors, ctx.options
        if needs_plain_backward(*output_grads):
            grads = plain_backward(lambda *inputs: plain(*inputs, *chosen), saved, output_grads)
        else:
            grads = backward_op(*output_grads, *saved, *chosen)
        return *grads, *[None] * len(chosen)

    for device in ("CPU", "CUDA"):
        library.impl(name, forward, device)
        library.impl(f"{name}_backward", backward, device)
    library.impl(f"{name}_plain", plain, "CompositeImplicitAutograd")
    torch.library.register_fake(f"torchsphere::{name}", _fake_forward)
    torch.library.register_fake(f"torchsphere::{name}_backward", _fake_backward)
    torch.library.register_autograd(f"torchsphere::{name}", differentiate, setup_context=_remember)


def hides_from_dynamo() -> bool:
    """Whether to call a plain op rather than its Python. `vmap` cannot see through the op."""
    return torch.compiler.is_dynamo_compiling() and not torch._C._are_functorch_transforms_active()


def require_floats(x: Tensor, parameters: Tensor) -> None:
    if x.dtype not in (torch.float32, torch.float64) or parameters.dtype != x.dtype:
        raise TypeError(f"need float32 or float64 throughout, got {x.dtype}, {parameters.dtype}")
    if x.device != parameters.device:
        raise ValueError(f"the points are on {x.device}, and the layers on {parameters.device}")


def _fake_forward(x: Tensor, *rest: Any) -> tuple[Tensor, Tensor]:
    return x.new_empty(x.shape), x.new_empty(x.shape[:-1])


def _fake_backward(
    y_grad: Tensor, log_det_grad: Tensor, x: Tensor, parameters: Tensor, *options: Any
) -> tuple[Tensor, Tensor]:
    return x.new_empty(x.shape), parameters.new_empty(parameters.shape)


def _remember(ctx: Any, inputs: tuple[Any, ...], output: Any) -> None:
    ctx.save_for_backward(*inputs[:2])
    ctx.options = inputs[2:]
