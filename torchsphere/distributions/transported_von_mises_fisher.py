"""A von Mises–Fisher law under the Möbius transport to any target."""

from torch import Tensor
from torch.distributions import constraints

from torchsphere.distributions.symmetric import RotationallySymmetric
from torchsphere.distributions.transported import TransportedDistribution
from torchsphere.distributions.von_mises_fisher import VonMisesFisher
from torchsphere.sphere.constraints import sphere
from torchsphere.transforms.transport import MobiusTransport


class TransportedVonMisesFisher(TransportedDistribution):
    """The law of M(x), for x from vMF(loc, concentration) and M the transport to `target`.

    It is the von Mises–Fisher law for a uniform target, and the target at concentration 0.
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
