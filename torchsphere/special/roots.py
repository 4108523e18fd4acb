"""Roots of increasing functions, in a fixed number of steps, differentiated implicitly."""

from collections.abc import Callable

import torch
from torch import Tensor
from torch.autograd import forward_ad

Equation = Callable[[Tensor], tuple[Tensor, Tensor]]
"""Maps x to a residual and its slope."""


def in_forward_mode() -> bool:
    return forward_ad._current_level >= 0


def is_differentiating() -> bool:
    """Whether derivatives may be asked for. Forward mode carries on under `no_grad`."""
    return torch.is_grad_enabled() or in_forward_mode()


def find_root(equation: Equation, start: Tensor, low: Tensor, high: Tensor, steps: int) -> Tensor:
    """The root in [low, high] by Newton's method, bisecting where a step leaves the bracket."""
    x = start
    with torch.no_grad():
        for _ in range(steps):
            residual, slope = equation(x)
            low, high = torch.where(residual < 0, x, low), torch.where(residual > 0, x, high)
            x = x - residual / slope
            # The slack keeps a converged iterate from being thrown back by rounding.
            slack = 1e-9 * (1 + x.abs().clamp(max=1e9))
            x = torch.where((x >= low - slack) & (x <= high + slack), x, (low + high) / 2)
    return follow_root(equation, x)


def follow_root(equation: Equation, root: Tensor) -> Tensor:
    """`root`, with the derivatives of the point that keeps the residual at its present value.

    Each Newton step doubles the order to which the result is right as a function of the
    parameters. Two steps of length zero thus give three exact derivatives, in any mode of
    differentiation.
    """
    root = root.detach()
    if not is_differentiating():
        return root
    for _ in range(2):
        residual, slope = equation(root)
        root = root - (residual - residual.detach()) / slope
    return root
