"""A fused op through the plain path: for higher derivatives, and where Triton has failed."""

from collections.abc import Callable, Sequence
from typing import NamedTuple, Protocol

import torch
from torch import Tensor

Plain = Callable[[Tensor, Tensor], tuple[Tensor, Tensor]]
"""Points and parameters to the image and the log-determinant."""


class Runner(Protocol):
    """One call of an op, on any backend."""

    def forward(self) -> tuple[Tensor, Tensor]: ...

    def backward(self, y_grad: Tensor, log_det_grad: Tensor) -> tuple[Tensor, ...]:
        """The gradients of the points and of the parameters come first."""


class PlainRun(NamedTuple):
    plain: Plain
    x: Tensor
    parameters: Tensor

    def forward(self) -> tuple[Tensor, Tensor]:
        y, log_det = self.plain(self.x, self.parameters)
        return y.contiguous(), log_det.contiguous()

    def backward(self, y_grad: Tensor, log_det_grad: Tensor) -> tuple[Tensor, ...]:
        """The log-determinant follows the gradients."""
        # Inside an op, torch has switched autograd off.
        keys, excluded = torch._C.DispatchKey, torch._C._SetExcludeDispatchKeyGuard
        with (
            excluded(keys.AutogradFunctionality, False),
            excluded(keys.ADInplaceOrView, False),
            torch.enable_grad(),
        ):
            inputs = [tensor.detach().requires_grad_() for tensor in (self.x, self.parameters)]
            outputs = self.plain(*inputs)
            grads = torch.autograd.grad(outputs, inputs, (y_grad, log_det_grad))
            return *(grad.contiguous() for grad in grads), outputs[1].detach()


def needs_plain_backward(*grads: Tensor) -> bool:
    """Whether a gradient will itself be differentiated or batched, which no kernel allows."""
    is_batched = torch._C._functorch.is_legacy_batchedtensor
    return torch.is_grad_enabled() or any(is_batched(grad) for grad in grads)


def plain_backward(
    plain: Plain, inputs: Sequence[Tensor], grads: Sequence[Tensor]
) -> tuple[Tensor, ...]:
    """The gradients of all inputs. Unlike `torch.func.vjp`, it works under saved-tensor hooks."""
    create_graph = torch.is_grad_enabled()
    with torch.enable_grad():
        # Aliases, since one input may itself have been computed from another.
        inputs = [x.view_as(x) if x.requires_grad else x.detach().requires_grad_() for x in inputs]
        return torch.autograd.grad(plain(*inputs), inputs, grads, create_graph=create_graph)
