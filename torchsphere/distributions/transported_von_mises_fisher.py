"""A von Mises–Fisher distribution under the transport to any target, or under the conformal map."""

from torch import Tensor
from torch.distributions import constraints

from torchsphere.distributions.symmetric import RotationallySymmetric
from torchsphere.distributions.transported import TransportedDistribution
from torchsphere.distributions.von_mises_fisher import VonMisesFisher
from torchsphere.sphere.constraints import ball, sphere
from torchsphere.sphere.parameters import require_event_shape
from torchsphere.transforms.transport import ConformalMap, MobiusTransport


class TransportedVonMisesFisher(TransportedDistribution):
    r"""A von Mises–Fisher distribution passed through the :class:`MobiusTransport` T of a target.

    .. math:: Y = T(X), \qquad X \sim \mathrm{vMF}(\mu, \kappa)

    It is :class:`VonMisesFisher` if the target is uniform, and it is the target at κ = 0.

    Args:
        loc: The von Mises–Fisher mean direction μ, a unit vector of shape `(..., dim)`.
        concentration: The von Mises–Fisher concentration κ ≥ 0, of shape `(...)`.
        target: The :class:`RotationallySymmetric` distribution that defines T.
        validate_args: Whether to check the arguments, as in `torch.distributions`.

    Example:
        >>> loc = torch.tensor([0.0, 0.0, 1.0])
        >>> target = ts.PoissonKernel(torch.tensor([1.0, 0.0, 0.0]), r=0.4)
        >>> ts.TransportedVonMisesFisher(loc, 3.0, target).log_prob(torch.eye(3))
        tensor([-2.3787, -4.1338, -1.6287])
    """

    arg_constraints = {"loc": sphere, "concentration": constraints.nonnegative}
    loc: Tensor
    concentration: Tensor

    def __init__(
        self,
        loc: Tensor,
        concentration: Tensor | float,
        target: RotationallySymmetric,
        validate_args: bool | None = None,
    ) -> None:
        self.target = target
        given = self._set_parameters(loc=loc, concentration=concentration)
        base = VonMisesFisher(given["loc"], given["concentration"], validate_args=False)
        super().__init__(base, MobiusTransport(target), validate_args)
        self._broadcast(given, self.batch_shape)


class MobiusVonMisesFisher(TransportedDistribution):
    r"""A von Mises–Fisher distribution skewed by a :class:`ConformalMap`.

    .. math:: Y = \frac{1 - \|\phi\|^2}{\|X + \phi\|^2} (X + \phi) + \phi,
        \qquad X \sim \mathrm{vMF}(\mu, \kappa)

    It is :class:`VonMisesFisher` at φ = 0 and :class:`SphericalCauchy` at κ = 0. Otherwise it is
    skewed, unless `phi` is parallel to `loc`.

    Args:
        loc: The von Mises–Fisher mean direction μ, a unit vector of shape `(..., dim)`.
        concentration: The von Mises–Fisher concentration κ ≥ 0, of shape `(...)`.
        phi: The vector φ towards which the mass is pulled, of shape `(..., dim)` and norm below 1.
        validate_args: Whether to check the arguments, as in `torch.distributions`.

    Example:
        >>> loc = torch.tensor([0.0, 0.0, 1.0])
        >>> dist = ts.MobiusVonMisesFisher(loc, concentration=6.0, phi=[0.5, 0.0, 0.0])
        >>> dist.log_prob(torch.eye(3))
        tensor([-3.8489, -7.0678, -3.4678])
    """

    arg_constraints = {"loc": sphere, "concentration": constraints.nonnegative, "phi": ball}
    loc: Tensor
    concentration: Tensor
    phi: Tensor

    def __init__(
        self,
        loc: Tensor,
        concentration: Tensor | float,
        phi: Tensor,
        validate_args: bool | None = None,
    ) -> None:
        given = self._set_parameters(loc=loc, concentration=concentration, phi=phi)
        require_event_shape("phi", given["phi"], self.loc.shape[-1])
        base = VonMisesFisher(given["loc"], given["concentration"], validate_args=False)
        super().__init__(base, ConformalMap(given["phi"], validate_args=False), validate_args)
