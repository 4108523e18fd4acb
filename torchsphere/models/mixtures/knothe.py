"""Gradients for draws from a mixture of von Mises–Fisher laws on the circle or on S².

There such a mixture is itself a flow, by Knothe's map: the cdf of the polar angle, and then that of
the azimuth given it. A draw moves with the parameters so that both cdfs stay put.
"""

import math

import torch
from torch import Tensor
from torch.special import i0e

from torchsphere.special.elementary import exprel
from torchsphere.special.quadrature import gauss_legendre
from torchsphere.special.roots import follow_root

_NODES = 48


def follow_mixture(x: Tensor, log_weights: Tensor, locs: Tensor, concentration: Tensor) -> Tensor:
    """The draws `[..., dim]`, with their derivatives in the parameters of `[..., laws]` laws."""
    azimuth, centres = (v[..., 1].atan2(v[..., 0]) for v in (x, locs))
    if x.shape[-1] == 2:
        azimuth = follow_angle(azimuth, log_weights, centres, concentration)
        return torch.stack([azimuth.cos(), azimuth.sin()], -1)
    polar, peaks = (v[..., :2].norm(dim=-1).atan2(v[..., 2]) for v in (x, locs))

    def log_densities(angle: Tensor) -> Tensor:
        """Of the polar angle under each law, whose azimuth is integrated in closed form."""
        around = angle.sin() * i0e(concentration * angle.sin() * peaks.sin())
        tilt = 2 * concentration * ((angle - peaks) / 2).sin().square()
        return (around.clamp(min=1e-300) / (2 * exprel(-2 * concentration))).log() - tilt

    def cdf_and_density(at: Tensor) -> tuple[Tensor, Tensor]:
        at, reach = at.unsqueeze(-1), _reach(concentration)
        start = (peaks.detach() - reach).clamp(min=0)
        end = torch.maximum(torch.minimum(at, peaks.detach() + reach), start)
        nodes, weights = gauss_legendre(start, end - start, _NODES)
        cdfs = (weights * log_densities(nodes).exp()).sum(0)
        return (log_weights.exp() * cdfs).sum(-1), (log_weights + log_densities(at)).exp().sum(-1)

    polar = follow_root(cdf_and_density, polar)
    given = (log_weights + log_densities(polar.unsqueeze(-1))).log_softmax(-1)
    sine = polar.sin()
    azimuth = follow_angle(
        azimuth, given, centres, concentration * sine.unsqueeze(-1) * peaks.sin()
    )
    return torch.stack([sine * azimuth.cos(), sine * azimuth.sin(), polar.cos()], -1)


def follow_angle(
    angle: Tensor, log_weights: Tensor, centres: Tensor, concentration: Tensor
) -> Tensor:
    """The same for one angle, under a mixture of von Mises laws."""

    def density(offset: Tensor) -> Tensor:
        tilt = -2 * concentration * (offset / 2).sin().square()
        return tilt.exp() / (math.tau * i0e(concentration))

    def cdf_and_density(at: Tensor) -> tuple[Tensor, Tensor]:
        offset, reach = at.unsqueeze(-1) - centres, _reach(concentration)
        turns = (offset.detach() / math.tau).round()
        offset = offset - math.tau * turns
        end = torch.maximum(torch.minimum(offset, reach), -reach)
        nodes, weights = gauss_legendre(end.new_zeros(()), end, _NODES)
        cdfs, shares = turns + (weights * density(nodes)).sum(0), log_weights.exp()
        return (shares * cdfs).sum(-1), (shares * density(offset)).sum(-1)

    return follow_root(cdf_and_density, angle)


def _reach(concentration: Tensor) -> Tensor:
    """No mass to speak of lies further from a law's centre."""
    return 9 * concentration.detach().clamp(min=1).rsqrt()
