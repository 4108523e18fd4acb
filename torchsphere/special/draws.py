"""Exact derivatives for draws that were made without any, as by rejection.

A draw moves with its law's parameter so that its tail probability stays put. Differentiating an
accepted proposal instead would ignore that acceptance depends on the parameter, and be biased.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from torchsphere.special.roots import in_forward_mode, is_differentiating
from torchsphere.support.constants import is_traced

Velocity = Callable[[Tensor, Tensor], Tensor]
"""The derivative of a draw in the parameter, as a differentiable function of both."""


def follow_parameter(draw: Tensor, parameter: Tensor, velocity: Velocity) -> Tensor:
    """`draw`, with at least three exact derivatives in `parameter`."""
    draw = draw.detach()
    if not is_differentiating():
        return draw
    if not (is_traced() or in_forward_mode()):
        return _Follow.apply(draw, parameter, velocity)
    # Kutta's third-order step along the velocity. Its length is zero, but has a gradient.
    start = parameter.detach()
    length = parameter - start
    first = velocity(draw, start)
    second = velocity(draw + length / 2 * first, start + length / 2)
    third = velocity(draw + length * (2 * second - first), parameter)
    return draw + length / 6 * (first + 4 * second + third)


class _Follow(torch.autograd.Function):
    """Finds the velocity once, in the backward pass. Saving the output makes every order exact."""

    @staticmethod
    def forward(ctx: Any, draw: Tensor, parameter: Tensor, velocity: Velocity) -> Tensor:
        result, ctx.velocity = draw.clone(), velocity
        ctx.save_for_backward(result, parameter)
        return result

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[None, Tensor, None]:
        draw, parameter = ctx.saved_tensors
        return None, (grad * ctx.velocity(draw, parameter)).sum_to_size(parameter.shape), None
