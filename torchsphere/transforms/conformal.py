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
    """M_φ(x) = (1 − ‖φ‖²)(x + φ)/‖x + φ‖² + φ, for `phi` in the open unit ball.

    It is the transport to the spherical Cauchy law with φ = ρμ, but smooth through φ = 0, where
    that law's axis is undefined.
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
