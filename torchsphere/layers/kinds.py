"""How unconstrained numbers become a target. Zeros give the uniform law, or nearly.

Saved models hold these numbers, so the constants here are part of the model format.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import torch
from torch import Tensor

from torchsphere.distributions.angular_gaussian import AngularCentralGaussian
from torchsphere.distributions.bump import SphericalBump
from torchsphere.distributions.cardioid import SphericalCardioid
from torchsphere.distributions.cauchy import SphericalCauchy
from torchsphere.distributions.poisson import PoissonKernel
from torchsphere.distributions.power import PowerSpherical
from torchsphere.distributions.spline import SphericalSpline, spline_pieces, spline_rearrangement
from torchsphere.distributions.symmetric import RotationallySymmetric
from torchsphere.distributions.von_mises_fisher import VonMisesFisher
from torchsphere.geometry import lift, split
from torchsphere.transforms.transport import MobiusTransport

SPLINE_BOUND = 5.0
BUMP_BOUNDS = ((-40.0, 16.0), (-18.0, 36.0))  # on logit(weight) and log(sharpness)


@dataclass(frozen=True)
class Kind:
    """A target, and how its shape is learned."""

    law: Callable[..., RotationallySymmetric]
    arguments: Callable[[Tensor, int], tuple[Tensor, ...]]
    """The law's arguments after `loc`, from `[..., n_shape]` numbers and the dimension."""
    size: int = 1

    def n_shape(self, bins: int) -> int:
        return self.size

    def prepare(self, shape: Tensor, dim: int, to_uniform: bool) -> tuple[Tensor, ...]:
        """The work that does not depend on the points, done for all layers at once."""
        return self.arguments(shape, dim)

    def move(
        self, x: Tensor, axis: Tensor, prepared: tuple[Tensor, ...], to_uniform: bool
    ) -> tuple[Tensor, Tensor]:
        """One layer's image of x and log-determinant."""
        transport = MobiusTransport(self.law(axis, *prepared, validate_args=False))
        return transport.inverse_and_log_det(x) if to_uniform else transport.forward_and_log_det(x)


class _SplineKind(Kind):
    def n_shape(self, bins: int) -> int:
        return 2 * bins + 1

    def prepare(self, shape: Tensor, dim: int, to_uniform: bool) -> tuple[Tensor, ...]:
        widths, slopes = self.arguments(shape, dim)
        return spline_pieces(widths, slopes, to_uniform)

    def move(
        self, x: Tensor, axis: Tensor, prepared: tuple[Tensor, ...], to_uniform: bool
    ) -> tuple[Tensor, Tensor]:
        (p, q), (odds, matrices) = split(x, axis), prepared
        image = spline_rearrangement(p, q, odds, matrices, x.shape[-1])
        return lift(x, axis, p, q, image), image.log_det


def _spline(shape: Tensor, dim: int) -> tuple[Tensor, ...]:
    """A logit for each bin's width, then a log-slope for each knot."""
    bins, gain = shape.shape[-1] // 2, outer_gain(dim)
    gains = [gain if k in outer_columns(bins) else 1.0 for k in range(2 * bins + 1)]
    free = shape * _constants(gains, shape)
    free = free * (1 + (free / SPLINE_BOUND).square()).rsqrt()
    widths = _constants(initial_widths(bins, dim), shape) * free[..., :bins].exp()
    first, inner, last = free[..., bins:].split([1, bins - 1, 1], -1)
    # An outer bin's mean slope, rather than its slope at the pole, is what moves slowly.
    first, last = first - (1 - gain) * inner[..., :1], last - (1 - gain) * inner[..., -1:]
    return widths / widths.sum(-1, keepdim=True), torch.cat([first, inner, last], -1).exp()


def _constants(numbers: list[float], like: Tensor) -> Tensor:
    # A blocking copy to the device would wait for everything queued there.
    return torch.tensor(numbers, dtype=like.dtype, device="cpu").to(like.device, non_blocking=True)


def outer_columns(bins: int) -> tuple[int, ...]:
    """Which of a spline's shape parameters belong to the bins at the poles."""
    return 0, bins - 1, bins, 2 * bins


def outer_gain(dim: int) -> float:
    """The outer bins shift the whole band of mass about the equator, which is 1/√dim wide."""
    return min(1.0, math.sqrt(3 / dim))


def initial_widths(bins: int, dim: int) -> list[float]:
    """Knots evenly spaced in log(p/q), from −3 to 1 of its standard deviations under the uniform.

    On S² the first bins are narrow; in high dimension the knots crowd about the equator.
    """
    spread = 2 / math.sqrt(dim - 1.7 if dim > 2 else 0.4)  # √(2ψ′(d/2)), within 4 %
    scores = [-3 + 4 * k / (bins - 2) for k in range(bins - 1)] if bins > 2 else [-1.0]
    knots = [0.0] + [1 / (1 + math.exp(-spread * score)) for score in scores] + [1.0]
    return [knots[k + 1] - knots[k] for k in range(bins)]


def _bump(shape: Tensor, dim: int) -> tuple[Tensor, ...]:
    logit, log_sharpness = (shape[..., k].clamp(*BUMP_BOUNDS[k]) for k in (0, 1))
    return logit.sigmoid(), log_sharpness.exp()


def _concentration(shape: Tensor, dim: int) -> tuple[Tensor, ...]:
    return (math.sqrt(dim) * (shape[..., 0] - 5).clamp(-20, 20).exp(),)


def _signed_fraction(shape: Tensor, dim: int) -> tuple[Tensor, ...]:
    return ((shape[..., 0].clamp(-14, 14) / 2).tanh(),)  # short of ±1 in float32 too


def _fraction(shape: Tensor, dim: int) -> tuple[Tensor, ...]:
    return ((shape[..., 0] - 4 - math.log(dim) / 2).clamp(-30, 14).sigmoid(),)


def _scale(shape: Tensor, dim: int) -> tuple[Tensor, ...]:
    return (shape[..., 0].clamp(-12, 12).exp(),)


KINDS = {
    "spline": _SplineKind(SphericalSpline, _spline),
    "bump": Kind(SphericalBump, _bump, size=2),
    "vmf": Kind(VonMisesFisher, _concentration),
    "cauchy": Kind(SphericalCauchy, _signed_fraction),
    "poisson": Kind(PoissonKernel, _fraction),
    "cardioid": Kind(SphericalCardioid, _signed_fraction),
    "acg": Kind(AngularCentralGaussian, _scale),
    "power": Kind(PowerSpherical, _concentration),
} | {
    f"cardioid-{order}": Kind(partial(SphericalCardioid, order=order), _signed_fraction)
    for order in range(2, 9)
}
