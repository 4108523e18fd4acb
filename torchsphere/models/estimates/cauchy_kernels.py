"""A spherical Cauchy kernel on each of many points, at several scales."""

import math

import torch
from torch import Tensor

import torchsphere.fused.ops  # noqa: F401  (registers the op)
from torchsphere.distributions.bump import SphericalBump
from torchsphere.fused.switch import can_fuse_on_cpu
from torchsphere.models.mixtures.law import MixtureLaw, choose
from torchsphere.sphere.geometry import log_surface_area
from torchsphere.sphere.neighbours import squared_chords
from torchsphere.support.chunks import in_chunks

_LONGEST_FUSED_VECTOR = 8  # beyond it a product of matrices is faster, and powers overflow


def sharpness_of_width(width: Tensor) -> Tensor:
    """c for a kernel with half its mass within about `width` radians; at the widest, uniform."""
    return (4 / width.square()).clamp(min=1)


def scale_log_probs(x: Tensor, centres: Tensor, sharpness: Tensor) -> Tensor:
    """`[..., scales]`: the log-density of the estimate with each row of `sharpness`."""
    dtype, dim = centres.dtype, centres.shape[-1]
    x, centres, sharpness = x.double(), centres.double(), sharpness.double()
    needs_gradient = torch.is_grad_enabled() and x.requires_grad
    if dim <= _LONGEST_FUSED_VECTOR and not needs_gradient and can_fuse_on_cpu(x, centres):
        sums = torch.ops.torchsphere.cauchy_sums(x.detach().reshape(-1, dim), centres, sharpness)
        log_sums = sums.log().view(*x.shape[:-1], len(sharpness))
    else:
        root = sharpness.sqrt()

        def log_sum(rows: Tensor) -> Tensor:
            p = squared_chords(rows, centres).unsqueeze(-2) / 4
            return ((1 - dim) * torch.addcmul(1 / root, root - 1 / root, p).log()).logsumexp(-1)

        log_sums = in_chunks(log_sum, x, sharpness.numel())
    return (log_sums - math.log(len(centres)) - log_surface_area(dim)).to(dtype)


class CauchyKernels(MixtureLaw):
    """Equal weight on each centre, and `log_weights` on the rows of `sharpness`."""

    def __init__(
        self, centres: Tensor, sharpness: Tensor, log_weights: Tensor, antipodal: bool = False
    ) -> None:
        self.centres, self.sharpness, self.log_weights = centres, sharpness, log_weights
        super().__init__(centres.shape[-1], antipodal=antipodal)

    def _log_prob(self, x: Tensor) -> Tensor:
        def log_prob(rows: Tensor) -> Tensor:
            by_scale = scale_log_probs(rows, self.centres, self.sharpness)
            return (by_scale + self.log_weights).logsumexp(-1)

        return in_chunks(log_prob, x, len(self.sharpness))

    def _draw(self, shape: torch.Size) -> Tensor:
        centre = torch.randint(len(self.centres), shape, device=self.centres.device)
        sharpness = self.sharpness[choose(self.log_weights, shape), centre]
        # A bump of full weight is the Cauchy law, with c exact where ρ would round to 1.
        return SphericalBump(self.centres[centre], 1.0, sharpness, validate_args=False).sample()
