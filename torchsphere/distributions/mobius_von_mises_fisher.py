"""The Möbius–von Mises–Fisher law."""

from torch import Tensor
from torch.distributions import constraints

from torchsphere.distributions.transported import TransportedDistribution
from torchsphere.distributions.von_mises_fisher import VonMisesFisher
from torchsphere.sphere.constraints import ball, sphere
from torchsphere.sphere.parameters import require_event_shape
from torchsphere.transforms.conformal import ConformalMap


class MobiusVonMisesFisher(TransportedDistribution):
    """The law of M_φ(x) for x from vMF(loc, concentration), with `phi` in the open unit ball.

    It is the von Mises–Fisher law at φ = 0 and the spherical Cauchy law at concentration 0. In
    between it is skewed, unless `phi` is parallel to `loc`.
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
