"""The isotropic scaled von Mises–Fisher law."""

import torch
from torch import Tensor
from torch.distributions import constraints

from torchsphere.distributions.angular_gaussian import AngularCentralGaussian
from torchsphere.distributions.symmetric import RotationallySymmetric
from torchsphere.distributions.transported import TransportedDistribution
from torchsphere.distributions.von_mises_fisher import VonMisesFisher
from torchsphere.sphere.constraints import sphere
from torchsphere.sphere.geometry import Rearrangement
from torchsphere.sphere.parameters import require_event_shape
from torchsphere.transforms.transport import MobiusTransport


class IsotropicScaledVonMisesFisher(TransportedDistribution):
    """A draw from vMF(loc, concentration), scaled by `scale` across `axis` and normalized.

    Without an `axis` it scales across `loc`. The law is then rotationally symmetric, and has a
    projected cdf and quantile, a mode, an entropy, and an exact mean and variance.
    """

    arg_constraints = {
        "loc": sphere,
        "concentration": constraints.nonnegative,
        "scale": constraints.positive,
        "axis": sphere,
    }
    loc: Tensor
    concentration: Tensor
    scale: Tensor
    axis: Tensor

    def __init__(
        self,
        loc: Tensor,
        concentration: Tensor | float,
        scale: Tensor | float,
        axis: Tensor | None = None,
        validate_args: bool | None = None,
    ) -> None:
        self._one_axis = axis is None
        given = self._set_parameters(
            loc=loc, concentration=concentration, scale=scale, axis=loc if axis is None else axis
        )
        require_event_shape("axis", given["axis"], self.loc.shape[-1])
        base = VonMisesFisher(given["loc"], given["concentration"], validate_args=False)
        target = AngularCentralGaussian(given["axis"], given["scale"], validate_args=False)
        super().__init__(base, MobiusTransport(target), validate_args)

    def projected_cdf(self, t: Tensor | float) -> Tensor:
        """P(locᵀX ≤ t)."""
        return self._symmetric().projected_cdf(t)

    def projected_icdf(self, u: Tensor | float) -> Tensor:
        """The quantile of order u of locᵀX."""
        return self._symmetric().projected_icdf(u)

    @property
    def mean(self) -> Tensor:
        return self._symmetric().mean if self._one_axis else super().mean

    @property
    def variance(self) -> Tensor:
        return self._symmetric().variance if self._one_axis else super().variance

    @property
    def mode(self) -> Tensor:
        return self._symmetric().mode

    def entropy(self) -> Tensor:
        return self._symmetric().entropy()

    def _symmetric(self) -> "_OneAxis":
        if not self._one_axis:
            raise NotImplementedError("with an axis of its own the law is not symmetric about loc")
        return _OneAxis(
            self.loc, self._validate_args, concentration=self.concentration, scale=self.scale
        )


class _OneAxis(RotationallySymmetric):
    """The same law as a target: two rearrangements about one axis compose to one."""

    arg_constraints = {"concentration": constraints.nonnegative, "scale": constraints.positive}
    concentration: Tensor
    scale: Tensor

    def unnormalized_log_density(self, p: Tensor, q: Tensor) -> Tensor:
        base, target = self._parts()
        image = target.to_uniform(p, q)
        return base.unnormalized_log_density(image.p, image.q) + image.log_det

    def to_uniform(self, p: Tensor, q: Tensor) -> Rearrangement:
        base, target = self._parts()
        image = target.to_uniform(p, q)
        return image.then(base.to_uniform(image.p, image.q))

    def from_uniform(self, p: Tensor, q: Tensor) -> Rearrangement:
        base, target = self._parts()
        image = base.from_uniform(p, q)
        return image.then(target.from_uniform(image.p, image.q))

    def _parts(self) -> tuple[VonMisesFisher, AngularCentralGaussian]:
        # Neither uses its axis here, and `loc` may have batch dimensions that the profile lacks.
        axis = torch.eye(1, self.dim, dtype=self.loc.dtype, device=self.loc.device)[0]
        return (
            VonMisesFisher(axis, self.concentration, validate_args=False),
            AngularCentralGaussian(axis, self.scale, validate_args=False),
        )
