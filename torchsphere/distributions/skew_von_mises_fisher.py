"""The skew von Mises–Fisher law of Ley and Verdebout."""

import math
from collections.abc import Sequence

import torch
from torch import Tensor
from torch.distributions import constraints

from torchsphere.distributions.base import SphericalDistribution
from torchsphere.distributions.von_mises_fisher import VonMisesFisher
from torchsphere.sphere.constraints import sphere
from torchsphere.sphere.geometry import dot, tangent_part
from torchsphere.sphere.parameters import require_event_shape


class SkewVonMisesFisher(SphericalDistribution):
    """Density 2·vMF(x)·Φ(δᵀu), with u the part of x across `loc` and δ the `skewness`.

    A draw jumps when δ changes, so there is `sample` but no `rsample`.
    """

    arg_constraints = {
        "loc": sphere,
        "concentration": constraints.nonnegative,
        "skewness": constraints.real_vector,
    }
    loc: Tensor
    concentration: Tensor
    skewness: Tensor

    def __init__(
        self,
        loc: Tensor,
        concentration: Tensor | float,
        skewness: Tensor,
        validate_args: bool | None = None,
    ) -> None:
        self._set_parameters(loc=loc, concentration=concentration, skewness=skewness)
        require_event_shape("skewness", self.skewness, self.loc.shape[-1])
        super().__init__(self.loc.shape[:-1], self.loc.shape[-1:], validate_args)

    def log_prob(self, value: Tensor) -> Tensor:
        self._validate_sample(value)
        skewing = torch.special.log_ndtr(self._tilt(value)) + math.log(2)
        return self._unskewed().log_prob(value) + skewing

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        with torch.no_grad():
            x = self._unskewed().sample(torch.Size(sample_shape))
            tilt = self._tilt(x)
            keep = (torch.randn_like(tilt) < tilt).unsqueeze(-1)
            return torch.where(keep, x, x - 2 * tangent_part(x, self.loc))

    def _unskewed(self) -> VonMisesFisher:
        return VonMisesFisher(self.loc, self.concentration, validate_args=False)

    def _tilt(self, x: Tensor) -> Tensor:
        return dot(x, tangent_part(self.skewness, self.loc))
