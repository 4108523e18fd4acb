"""The map of a real factor: Pyro's monotone spline, a tail weight, then a location and a scale."""

import math
from collections.abc import Sequence

import torch
from pyro.distributions.transforms.spline import ConditionedSpline
from torch import Tensor, nn
from torch.distributions import constraints

from torchsphere.sphere.parameters import joint_shape
from torchsphere.support.errors import InputError
from torchsphere.transforms.base import SphereTransform

# Saved models depend on these three.
_REACH = 4.0  # of the spline, which is the identity beyond
_LOG_SCALE_BOUND = 10.0
_LOG_TAIL_BOUND = 1.0


class LineMap(SphereTransform):
    """z ↦ location + scale·sinh(tail·asinh(spline(z))), for points `[..., 1]`."""

    domain = codomain = constraints.real_vector

    def __init__(self, numbers: Tensor, centre: Tensor, spread: Tensor) -> None:
        super().__init__()
        numbers = numbers.to(torch.promote_types(numbers.dtype, torch.float32))
        location, scale, tail = numbers[..., :3].split(1, -1)
        self.location = centre + spread * location
        self.log_scale = spread.log() + _LOG_SCALE_BOUND * (scale / _LOG_SCALE_BOUND).tanh()
        self.tail = (_LOG_TAIL_BOUND * (tail / 4).tanh()).exp()
        self.knots = numbers[..., None, 3:]

    def forward_shape(self, shape: Sequence[int]) -> torch.Size:
        return joint_shape(shape, self.location.shape)

    def forward_and_log_det(self, x: Tensor) -> tuple[Tensor, Tensor]:
        x, first = self._spline(x.expand(self.forward_shape(x.shape)), inverse=False)
        x, second = _weigh_tails(x, self.tail)
        return self.location + self.log_scale.exp() * x, (first + second + self.log_scale)[..., 0]

    def inverse_and_log_det(self, y: Tensor) -> tuple[Tensor, Tensor]:
        y, first = _weigh_tails((y - self.location) / self.log_scale.exp(), 1 / self.tail)
        y, second = self._spline(y, inverse=True)
        return y, (first + second - self.log_scale)[..., 0]

    def _spline(self, x: Tensor, inverse: bool) -> tuple[Tensor, Tensor]:
        x = x.to(torch.promote_types(x.dtype, self.knots.dtype))
        knots = self.knots.to(x.dtype).expand(*x.shape, -1)
        bins = (knots.shape[-1] + 1) // 4
        widths, heights, splits, slopes = knots.split([bins, bins, bins, bins - 1], -1)
        slopes = nn.functional.softplus(slopes + math.log(math.e - 1))
        shape = (widths.softmax(-1), heights.softmax(-1), slopes, splits.sigmoid())
        # Pyro evaluates its outer bins far beyond them too, where their gradients can overflow.
        inner = x.clamp(-_REACH, _REACH)
        y, log_det = ConditionedSpline(shape, _REACH).spline_op(inner, inverse=inverse)
        outside = x.abs() >= _REACH
        return torch.where(outside, x, y), torch.where(outside, 0.0, log_det)


def _weigh_tails(x: Tensor, tail: Tensor) -> tuple[Tensor, Tensor]:
    before = x.asinh()
    after = tail * before
    return after.sinh(), tail.log() + _log_cosh(after) - _log_cosh(before)


def _log_cosh(x: Tensor) -> Tensor:
    """Return log(2 cosh x); the 2 cancels in a difference."""
    return torch.logaddexp(x, -x)


class Line(nn.Module):
    """The parameters of a `LineMap`, which starts at the mean and the spread of the data."""

    centre: Tensor
    spread: Tensor
    n_features = 1

    def __init__(self, bins: int) -> None:
        super().__init__()
        self.numbers = nn.Parameter(torch.zeros(3 + 4 * bins - 1))
        self.register_buffer("centre", torch.zeros(1))
        self.register_buffer("spread", torch.ones(1))

    @property
    def n_offsets(self) -> int:
        return len(self.numbers)

    def forward(self, offsets: Tensor | None, members: slice) -> list[SphereTransform]:
        numbers = self.numbers if offsets is None else self.numbers + offsets
        return [LineMap(numbers, self.centre, self.spread)]

    def features(self, x: Tensor) -> Tensor:
        """Bounded growth keeps an outlier from throwing the factors that depend on it."""
        return ((x - self.centre) / self.spread).asinh()

    def start(self, points: Tensor) -> None:
        spread, centre = torch.std_mean(points[0], 0, correction=0)
        if not spread > 0:
            raise InputError(f"a real factor is {centre.item():g} in every row, so has no density")
        self.centre.copy_(centre)
        self.spread.copy_(spread)
