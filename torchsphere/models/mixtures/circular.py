"""Gradients for draws from a mixture of von Mises laws: on the circle, its cdf is a flow."""

import math

import torch
from torch import Tensor

from torchsphere.special.quadrature import gauss_legendre
from torchsphere.special.roots import follow_root


def von_mises_log_prob(offset: Tensor, concentration: Tensor) -> Tensor:
    """At an angle `offset` from the centre."""
    normalizer = math.tau * torch.special.i0e(concentration)
    return -2 * concentration * (offset / 2).sin().square() - normalizer.log()


def follow_mixture(
    angle: Tensor, log_weights: Tensor, centres: Tensor, concentration: Tensor
) -> Tensor:
    """`angle`, which moves with the `[..., laws]` parameters so that its cdf stays put."""

    def cdf_and_density(at: Tensor) -> tuple[Tensor, Tensor]:
        offset = at.unsqueeze(-1) - centres
        turns = (offset.detach() / math.tau).round()
        offset = offset - math.tau * turns
        reach = 13 * concentration.detach().clamp(min=1).rsqrt()  # Nothing lies beyond.
        end = torch.maximum(torch.minimum(offset, reach), -reach)
        nodes, weights = gauss_legendre(end.new_zeros(()), end, 32)
        cdfs = turns + (weights * von_mises_log_prob(nodes, concentration).exp()).sum(0)
        density = (log_weights + von_mises_log_prob(offset, concentration)).logsumexp(-1).exp()
        return (log_weights.exp() * cdfs).sum(-1), density

    return follow_root(cdf_and_density, angle)
