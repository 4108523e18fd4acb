"""The backward pass of a fused op through the plain path."""

from collections.abc import Callable, Sequence

import torch
from torch import Tensor


def needs_plain_backward(*grads: Tensor) -> bool:
    """Whether a gradient will itself be differentiated or batched, which no kernel allows."""
    is_batched = torch._C._functorch.is_legacy_batchedtensor
    return torch.is_grad_enabled() or any(is_batched(grad) for grad in grads)


def plain_backward(
    plain: Callable[..., tuple[Tensor, ...]], inputs: Sequence[Tensor], grads: Sequence[Tensor]
) -> tuple[Tensor, ...]:
    """The gradients of all inputs. Unlike `torch.func.vjp`, it works under saved-tensor hooks."""
    create_graph = torch.is_grad_enabled()
    with torch.enable_grad():
        # Aliases, since one input may itself have been computed from another.
        inputs = [x.view_as(x) if x.requires_grad else x.detach().requires_grad_() for x in inputs]
        return torch.autograd.grad(plain(*inputs), inputs, grads, create_graph=create_graph)
