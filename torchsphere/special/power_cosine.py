"""The law of the cosine under the power spherical law, where q is Beta(κ + a, a) for 2a = dim − 1.

It is written in the depth x = −log q, whose density is ∝ (1 − e⁻ˣ)^(a − 1)·e^(−(κ + a)x).
"""

from functools import partial

import torch
from torch import Tensor
from torch.nn.functional import logsigmoid

from torchsphere.special.draws import follow_parameter
from torchsphere.special.elementary import digamma_gap
from torchsphere.special.quadrature import unit_rule


class PowerCosineOnTheSphere:
    """On S² the cdf is q^exponent."""

    def __init__(self, exponent: Tensor) -> None:
        self._exponent = exponent

    def log_odds(self, z: Tensor) -> Tensor:
        return _logit_of_power(z, self._exponent)

    def quantile(self, odds: Tensor) -> Tensor:
        return _logit_of_power(odds, 1 / self._exponent)


def _logit_of_power(logit: Tensor, exponent: Tensor) -> Tensor:
    log_power = exponent * logsigmoid(logit)
    return log_power - (-log_power.expm1()).log()


def mean_depth(concentration: Tensor, dim: int) -> Tensor:
    half = (dim - 1) / 2
    return digamma_gap(concentration + half, half)


def sample_depth(concentration: Tensor, shape: torch.Size, dim: int, single: bool) -> Tensor:
    """Differentiable draws of −log q, in float64. For a `single` result, shorter rules serve."""
    half = (dim - 1) / 2
    if dim == 3:
        u = torch.rand(shape, dtype=concentration.dtype, device=concentration.device)
        return (1e-17 - (-u).log1p()).clamp(max=36) / (concentration + 1)
    # Torch's own gradient of a gamma draw is right to three or four digits only.
    rate = (concentration.detach() + half).expand(shape)
    odds = torch._standard_gamma(torch.full_like(rate, half)) / torch._standard_gamma(rate)
    depth = odds.log1p().clamp(1e-100, 36)
    return follow_parameter(depth, concentration, partial(_velocity, dim=dim, single=single))


def _velocity(depth: Tensor, concentration: Tensor, dim: int, single: bool) -> Tensor:
    """The integral of (x − E x)·density from the nearer end to the draw, over its density there.

    In w = √x the integrand is smooth, and falls away from the mean faster than e^(−(κ + a)w²).
    """
    half = (dim - 1) / 2
    rate, root = concentration + half, depth.sqrt()
    if single:  # Eight digits of the mean take a third of the operations.
        exact = (rate + half).digamma() - rate.digamma()
        mean = torch.where(rate < 1e4, exact, (half / (rate - 0.5).clamp(min=1)).log1p())
    else:
        mean = mean_depth(concentration, dim)
    reach = rate.detach().rsqrt().mul_(4.4 if single else 6.0)
    length = torch.where(depth > mean, reach, torch.minimum(reach, root).neg())
    nodes = (20, 28)[dim == 2] if single else (32, 48)[dim == 2]
    places, weights = unit_rule(nodes, depth.ndim, depth.device)
    w = torch.addcmul(root, length, places)
    log_q, at_draw = w.square().neg(), depth.neg()
    log_ratio = (log_q.expm1() / at_draw.expm1()).log() * (half - 1)
    density = torch.addcmul(log_ratio, rate, log_q + depth).exp()
    return length * ((mean + log_q) * w * density * (2 * weights)).sum(0)
