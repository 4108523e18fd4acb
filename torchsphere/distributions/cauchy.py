"""The spherical Cauchy law."""

import torch
from torch import Tensor

from torchsphere.distributions.symmetric import RotationallySymmetric
from torchsphere.sphere.constraints import open_interval, sphere
from torchsphere.sphere.geometry import Rearrangement


class SphericalCauchy(RotationallySymmetric):
    """Density ((1 − ρ²)/(1 + ρ² − 2ρt))^(dim − 1)/ω in the cosine t to `loc`, for ρ in (−1, 1).

    Its transport is the classical Möbius transformation. A negative `rho` points to −loc.
    """

    arg_constraints = {"loc": sphere, "rho": open_interval(-1.0, 1.0)}
    rho: Tensor

    def __init__(self, loc: Tensor, rho: Tensor | float, validate_args: bool | None = None) -> None:
        super().__init__(loc, validate_args=validate_args, rho=rho)

    def to_uniform(self, p: Tensor, q: Tensor) -> Rearrangement:
        return dilate(p, q, (1 + self.rho) / (1 - self.rho), self.dim)

    def from_uniform(self, p: Tensor, q: Tensor) -> Rearrangement:
        return dilate(p, q, (1 - self.rho) / (1 + self.rho), self.dim)

    @property
    def mode(self) -> Tensor:
        return torch.where(self.rho.unsqueeze(-1) < 0, -self.loc, self.loc)


def dilate(p: Tensor, q: Tensor, factor: Tensor, dim: int) -> Rearrangement:
    """Multiply the stereographic radius √(p/q) by `factor`."""
    p, q = p * factor, q / factor
    stretch = (p + q).reciprocal()
    return Rearrangement(p * stretch, q * stretch, stretch, (dim - 1) * stretch.log())
