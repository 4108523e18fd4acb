"""The scaled von Mises–Fisher law of Scealy and Wood."""

from torch import Tensor
from torch.distributions import constraints

from torchsphere.distributions.transported import TransportedDistribution
from torchsphere.distributions.von_mises_fisher import VonMisesFisher
from torchsphere.sphere.constraints import positive_definite, sphere
from torchsphere.sphere.geometry import tangent_part
from torchsphere.sphere.parameters import require_event_shape
from torchsphere.transforms.scaling import NormalizedScaling


class ScaledVonMisesFisher(TransportedDistribution):
    """The law of Ax/‖Ax‖ for x from vMF(loc, concentration).

    A keeps `loc` fixed, and across it acts as the positive-definite matrix `scaling`, of which
    only that block counts.
    """

    arg_constraints = {
        "loc": sphere,
        "concentration": constraints.nonnegative,
        "scaling": positive_definite,
    }
    loc: Tensor
    concentration: Tensor
    scaling: Tensor

    def __init__(
        self,
        loc: Tensor,
        concentration: Tensor | float,
        scaling: Tensor,
        validate_args: bool | None = None,
    ) -> None:
        given = self._set_parameters(loc=loc, concentration=concentration, scaling=scaling)
        require_event_shape("scaling", given["scaling"], self.loc.shape[-1], self.loc.shape[-1])
        row = given["loc"].unsqueeze(-2)
        across = tangent_part(tangent_part(given["scaling"], row).mT, row)
        transform = NormalizedScaling(row.mT * row + across, validate_args=False)
        base = VonMisesFisher(given["loc"], given["concentration"], validate_args=False)
        super().__init__(base, transform, validate_args)
