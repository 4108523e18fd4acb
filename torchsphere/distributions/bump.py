"""The cheapest local target: on S², a mixture of the uniform and a spherical Cauchy law."""

import torch
from torch import Tensor
from torch.distributions import constraints

from torchsphere.distributions.symmetric import RotationallySymmetric
from torchsphere.sphere.geometry import Rearrangement


class SphericalBump(RotationallySymmetric):
    """The law with rearrangement p′ = (1 − w)p + w·cp/(cp + q) to the uniform.

    On S² it is (1 − w)·uniform + w·Cauchy. Its transport moves little but the neighbourhood
    of `loc`, so that thousands of them can shape a density place by place.

    Args:
        loc: the centre of the bump.
        weight: w in [0, 1], its share of the mass on S².
        sharpness: c = ((1 + ρ)/(1 − ρ))². Half the bump lies within about 2/√c radians.
    """

    arg_constraints = {
        "weight": constraints.unit_interval,
        "sharpness": constraints.positive,
    }
    weight: Tensor
    sharpness: Tensor

    def __init__(
        self,
        loc: Tensor,
        weight: Tensor | float,
        sharpness: Tensor | float,
        validate_args: bool | None = None,
    ) -> None:
        super().__init__(loc, validate_args=validate_args, weight=weight, sharpness=sharpness)

    def to_uniform(self, p: Tensor, q: Tensor) -> Rearrangement:
        rp, rq, slope = self._ratios(torch.addcmul(q, self.sharpness, p))
        return Rearrangement.from_ratios(p, q, rp, rq, slope, self.loc.shape[-1])

    def from_uniform(self, p: Tensor, q: Tensor) -> Rearrangement:
        w, v, c = self.weight, 1 - self.weight, self.sharpness
        # The image's D = cp + q solves vD² + bD − wc = 0; take the form that does not cancel.
        b = (c * w - v) * q + (w - c * v) * p
        inside = b > 0
        root = torch.where(inside, b, -b) + (b.square() + 4 * v * w * c).sqrt()
        rp, rq, slope = self._ratios(
            torch.where(inside, 2 * w * c, root) / torch.where(inside, root, 2 * v)
        )
        return Rearrangement.from_ratios(p, q, 1 / rp, 1 / rq, 1 / slope, self.loc.shape[-1])

    def _ratios(self, denominator: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """p′/p, q′/q and dp′/dp towards the uniform, where cp + q is `denominator`."""
        rest, share = 1 - self.weight, self.weight / denominator
        peak = self.sharpness * share
        return rest + peak, rest + share, torch.addcdiv(rest, peak, denominator)
