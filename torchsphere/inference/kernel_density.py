"""The von Mises–Fisher kernel density estimate, with the bandwidth of García-Portugués (2013)."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from numpy.typing import ArrayLike
from torch import Tensor

from torchsphere.distributions.base import SphericalDistribution
from torchsphere.distributions.von_mises_fisher import VonMisesFisher
from torchsphere.inference.evaluation import on_cpu
from torchsphere.inference.fitting import fit_observations, observe
from torchsphere.inference.observations import Observations
from torchsphere.special.bessel import log_scaled_bessel
from torchsphere.sphere.geometry import log_surface_area, normalize
from torchsphere.sphere.sampling import sample_indices
from torchsphere.support.chunks import in_chunks
from torchsphere.support.errors import InputError

_NARROWEST, _WIDEST = 1e-6, 1e3


@on_cpu()
def kernel_density(
    points: Any,
    bandwidth: float | None = None,
    *,
    weights: Tensor | ArrayLike | str | None = None,
    coordinates: str | None = None,
) -> "VonMisesFisherKernels":
    """The mean of von Mises–Fisher densities of concentration 1/bandwidth², one on each point.

    The default `bandwidth`, in radians, would be best if the data were von Mises–Fisher. It
    smooths too much where they have several clusters. The other arguments are those of `fit`.
    """
    data = observe(points, weights, coordinates)
    if bandwidth is None:
        bandwidth = min(_rule_of_thumb(data), _WIDEST)
    if not _NARROWEST <= bandwidth <= _WIDEST:
        raise InputError(f"bandwidth must be from {_NARROWEST:g} to {_WIDEST:g}, not {bandwidth:g}")
    return VonMisesFisherKernels(data.points, data.shares, bandwidth)


class VonMisesFisherKernels(SphericalDistribution):
    """The distribution that `kernel_density` gives."""

    def __init__(self, centres: Tensor, shares: Tensor, bandwidth: float) -> None:
        self.centres, self.shares, self.bandwidth = centres, shares, bandwidth
        self.concentration = centres.new_tensor(bandwidth**-2)
        super().__init__((), centres.shape[-1:])

    def log_prob(self, value: Tensor) -> Tensor:
        self._validate_sample(value)
        offsets = self.shares.log() - self.concentration
        constant = log_scaled_bessel(self.concentration, self.dim) + log_surface_area(self.dim)

        def log_sum(rows: Tensor) -> Tensor:
            return torch.addmm(offsets, self.concentration * rows, self.centres.T).logsumexp(-1)

        return in_chunks(log_sum, normalize(value.double()), len(self.centres)) - constant

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        chosen = sample_indices(sample_shape, self.shares)
        return VonMisesFisher(self.centres[chosen], self.concentration).sample()


def _rule_of_thumb(data: Observations) -> float:
    kappa, d = fit_observations(data, "vmf").parameters["concentration"], data.dim - 1

    def log_bessel(order: float, x: Tensor) -> Tensor:
        """log of I(x)·exp(−x); the exponentials of the rule cancel."""
        scaled = log_scaled_bessel(x, round(2 * order + 2))
        return scaled + order * (x / 2).log() - math.lgamma(order + 1)

    roughness = torch.logaddexp(
        math.log(2 * d) + log_bessel((d + 1) / 2, 2 * kappa),
        ((2 + d) * kappa).log() + log_bessel((d + 3) / 2, 2 * kappa),
    )
    log_power = (
        math.log(4 * math.sqrt(math.pi) / data.total)
        + 2 * log_bessel((d - 1) / 2, kappa)
        - (d + 1) / 2 * kappa.log()
        - roughness
    )
    return math.exp(log_power / (4 + d))
