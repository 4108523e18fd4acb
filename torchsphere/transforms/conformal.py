"""The classical Möbius transformation."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchsphere.sphere.constraints import ball, require, should_validate
from torchsphere.sphere.geometry import dot
from torchsphere.sphere.parameters import (
    as_parameters,
    joint_shape,
    require_event_shape,
    vector_length,
)
from torchsphere.transforms.base import SphereTransform


class ConformalMap(SphereTransform):
    r"""The classical Möbius transformation, which pulls points towards `phi` and preserves angles.

    .. math:: y = s \, (x + \phi) + \phi, \qquad s = \frac{1 - \|\phi\|^2}{\|x + \phi\|^2}

    The log-determinant is (`dim` − 1) log s. The map equals the :class:`MobiusTransport` of a
    :class:`SphericalCauchy` with φ = ρμ, but it stays smooth at φ = 0, where μ is undefined.

    Args:
        phi: The vector φ, of shape `(..., dim)` and norm below 1. Zero gives the identity.
        cache_size: Accepted as in torch, but nothing is cached.
        validate_args: Whether to check the norm of `phi`.

    Example:
        >>> transform = ts.ConformalMap(torch.tensor([0.0, 0.0, 0.5]))
        >>> transform.forward_and_log_det(torch.tensor([1.0, 0.0, 0.0]))
        (tensor([0.6000, 0.0000, 0.8000]), tensor(-1.0217))
    """

    def __init__(self, phi: Tensor, cache_size: int = 0, validate_args: bool | None = None) -> None:
        super().__init__(cache_size)
        self.phi = as_parameters({"phi": phi})["phi"]
        self.dim = vector_length("phi", self.phi)
        if should_validate(validate_args):
            require("phi", self.phi, ball)

    def forward_and_log_det(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return self._move(x, self.phi)

    def inverse_and_log_det(self, y: Tensor) -> tuple[Tensor, Tensor]:
        return self._move(y, -self.phi)

    def _move(self, x: Tensor, phi: Tensor) -> tuple[Tensor, Tensor]:
        require_event_shape("points", x, self.dim)
        shifted = x + phi
        stretch = (1 - dot(phi, phi)) / dot(shifted, shifted)
        return torch.addcmul(phi, stretch.unsqueeze(-1), shifted), (self.dim - 1) * stretch.log()

    def forward_shape(self, shape: Sequence[int]) -> torch.Size:
        return joint_shape(shape, self.phi.shape)
