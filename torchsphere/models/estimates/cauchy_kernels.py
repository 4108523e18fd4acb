"""A spherical Cauchy kernel on each of many points, at several scales."""

import math

import torch
from torch import Tensor

import torchsphere.fused.ops  # noqa: F401  (registers the op)
from torchsphere.distributions.bump import SphericalBump
from torchsphere.fused.switch import can_fuse_on_cpu
from torchsphere.models.estimates.kernels import Kernels
from torchsphere.sphere.geometry import log_surface_area

_LONGEST_FUSED_VECTOR = 8  # beyond it a product of matrices is faster, and powers overflow


def sharpness_of_width(width: Tensor) -> Tensor:
    """c for a kernel with half its mass within about `width` radians; at the widest, uniform."""
    return (4 / width.square()).clamp(min=1)


def scale_log_probs(x: Tensor, centres: Tensor, sharpness: Tensor) -> Tensor:
    """`[..., scales]`: the log-density of the estimate with each row of `sharpness`."""
    return CauchyKernels(centres, sharpness, sharpness[:, 0]).by_scale(x).to(centres.dtype)


class CauchyKernels(Kernels):
    """Equal weight on each centre, and `log_weights` on the rows of `sharpness`."""

    def __init__(
        self, centres: Tensor, sharpness: Tensor, log_weights: Tensor, antipodal: bool = False
    ) -> None:
        self.centres, self.sharpness, self.log_weights = centres, sharpness, log_weights
        super().__init__(centres.shape[-1], antipodal=antipodal)

    def log_kernels(self, squared_chords: Tensor) -> Tensor:
        root = self.sharpness.double().sqrt()
        denominator = torch.addcmul(1 / root, root - 1 / root, squared_chords / 4)
        return (1 - self.dim) * denominator.log() - log_surface_area(self.dim)

    def by_scale(self, x: Tensor) -> Tensor:
        needs_gradient = torch.is_grad_enabled() and x.requires_grad
        if (
            self.dim > _LONGEST_FUSED_VECTOR
            or needs_gradient
            or not can_fuse_on_cpu(x, self.centres)
        ):
            return super().by_scale(x)
        rows = x.detach().reshape(-1, self.dim)
        sums = torch.ops.torchsphere.cauchy_sums(rows, self.centres, self.sharpness)
        constant = math.log(len(self.centres)) + log_surface_area(self.dim)
        return sums.log().view(*x.shape[:-1], len(self.sharpness)) - constant

    def draw_about(self, centre: Tensor, scale: Tensor) -> Tensor:
        # A bump of full weight is the Cauchy law, with c exact where ρ would round to 1.
        sharpness = self.sharpness[scale, centre]
        return SphericalBump(self.centres[centre], 1.0, sharpness, validate_args=False).sample()
