"""Elementary functions whose textbook forms cancel, in value or in derivative."""

import torch
from torch import Tensor

# Below this, six terms of a series are exact to rounding; above it, so is the direct form.
_SMALL = 3e-3


def exprel(x: Tensor) -> Tensor:
    """(eˣ − 1)/x, smooth through 0."""
    small = x.abs() < _SMALL
    far = torch.where(small, 1.0, x)
    series = 1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x / 720))))
    return torch.where(small, series, far.expm1() / far)


def log1prel(x: Tensor) -> Tensor:
    """log(1 + x)/x, smooth through 0."""
    small = x.abs() < _SMALL
    near, far = torch.where(small, x, 0.0), torch.where(small, 1.0, x)
    series = 1 - near * (1 / 2 - near * (1 / 3 - near * (1 / 4 - near * (1 / 5 - near / 6))))
    return torch.where(small, series, far.log1p() / far)


def log_or_minus_infinity(x: Tensor) -> Tensor:
    """log x, with gradient 0 rather than NaN at x = 0."""
    zero = x <= 0
    return torch.where(zero, -torch.inf, torch.where(zero, 1.0, x).log())


def log_gamma_ratio(x: Tensor, shift: float) -> Tensor:
    """log Γ(x + shift) − log Γ(x), without the cancellation of the two at large x."""

    def stirling_remainder(y: Tensor) -> Tensor:
        square = y**-2
        return (1 / 12 - square * (1 / 360 - square * (1 / 1260 - square / 1680))) / y

    # Γ(x + 1) = xΓ(x) moves x to where the series is exact, so no second formula takes over.
    steps = torch.arange(20, dtype=x.dtype, device=x.device)
    moved = (shift / (x.unsqueeze(-1) + steps)).log1p().sum(-1)
    x = x + 20
    leading = (x - 0.5) * (shift / x).log1p() + shift * ((x + shift).log() - 1)
    return leading + stirling_remainder(x + shift) - stirling_remainder(x) - moved


def digamma_gap(x: Tensor, shift: float) -> Tensor:
    """ψ(x + shift) − ψ(x), the derivative of `log_gamma_ratio`, without cancellation."""
    # Torch's trigamma has only nine digits, so small x too are moved to where the series is exact.
    steps = torch.arange(12, dtype=x.dtype, device=x.device) + x.unsqueeze(-1)
    moved = (shift / (steps * (steps + shift))).sum(-1)
    near = (x + 12).reciprocal()
    far = (x + (12 + shift)).reciprocal()
    square = torch.stack([near, far]).square()
    series = square / 132
    for coefficient in (1 / 240, 1 / 252, 1 / 120, 1 / 12):
        series = torch.addcmul(coefficient * square, square, series, value=-1)
    return moved + (shift * near).log1p() + shift / 2 * near * far + (series[0] - series[1])
