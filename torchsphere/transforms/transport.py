"""The generalized Möbius transformation, and the classical one."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from torchsphere.sphere.constraints import ball, require, should_validate
from torchsphere.sphere.geometry import Rearrangement, dot, lift, split, steep_lift
from torchsphere.sphere.parameters import (
    as_parameters,
    joint_shape,
    require_event_shape,
    vector_length,
)
from torchsphere.support.errors import InputError
from torchsphere.transforms.base import SphereTransform

if TYPE_CHECKING:
    from torchsphere.distributions.symmetric import RotationallySymmetric


class MobiusTransport(SphereTransform):
    r"""The transform that turns uniform samples into samples of `target`.

    .. math:: y = s \, \mu + \sqrt{1 - s^2} \, \frac{x - t \mu}{\|x - t \mu\|},
        \qquad t = \mu^\top x, \qquad s = F^{-1}(F_0(t))

    Here μ is the target's `loc`, and F and F₀ are the cdfs of the cosine t under the target and
    under the uniform distribution. So each point moves straight towards μ or away from it. The
    log-determinant is the uniform log-density minus `target.log_prob(y)`.

    Args:
        target: A :class:`RotationallySymmetric` distribution. Gradients reach its parameters.
        cache_size: Accepted as in torch, but nothing is cached.

    Example:
        >>> target = ts.VonMisesFisher(torch.tensor([0.0, 0.0, 1.0]), 10.0)
        >>> ts.MobiusTransport(target)(torch.tensor([1.0, 0.0, 0.0]))
        tensor([0.3658, 0.0000, 0.9307])
    """

    def __init__(self, target: "RotationallySymmetric", cache_size: int = 0) -> None:
        if not hasattr(target, "from_uniform"):
            raise InputError(
                f"the target must be rotationally symmetric, not {type(target).__name__}"
            )
        super().__init__(cache_size)
        self.target = target

    def forward_and_log_det(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return self._move(x, self.target.from_uniform)

    def inverse_and_log_det(self, y: Tensor) -> tuple[Tensor, Tensor]:
        return self._move(y, self.target.to_uniform)

    def _move(
        self, x: Tensor, rearrange: Callable[[Tensor, Tensor], Rearrangement]
    ) -> tuple[Tensor, Tensor]:
        axis = self.target.loc
        require_event_shape("points", x, axis.shape[-1])
        p, q = split(x, axis)
        image = rearrange(p, q)
        return (steep_lift if self.target.steep else lift)(x, axis, p, q, image), image.log_det

    def forward_shape(self, shape: Sequence[int]) -> torch.Size:
        return joint_shape(shape, self.target.loc.shape)

    def __repr__(self) -> str:
        return f"MobiusTransport({self.target!r})"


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
