"""The generalized Möbius transformation."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from torchsphere.sphere.geometry import Rearrangement, lift, split, steep_lift
from torchsphere.sphere.parameters import joint_shape, require_event_shape
from torchsphere.support.errors import InputError
from torchsphere.transforms.base import SphereTransform

if TYPE_CHECKING:
    from torchsphere.distributions.symmetric import RotationallySymmetric


class MobiusTransport(SphereTransform):
    """The map that carries the uniform law to `target` along the meridians of its axis.

    It moves the cosine by F⁻¹∘F₀ and keeps the tangent direction. Its log-determinant is
    −log h(y), with h the density of the target over that of the uniform.
    """

    def __init__(self, target: "RotationallySymmetric", cache_size: int = 0) -> None:
        if not hasattr(target, "from_uniform"):
            raise InputError(
                f"the target must be a rotationally symmetric law, not {type(target).__name__}"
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
