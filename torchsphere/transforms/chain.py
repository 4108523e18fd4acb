"""Several transforms as one, which gives its value and log-determinant in one pass."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.distributions import Transform

from torchsphere.transforms.base import SphereTransform


class Chain(SphereTransform):
    """The parts one after another. They may be any of torch's transforms."""

    def __init__(self, parts: Sequence[Transform]) -> None:
        super().__init__()
        self.parts = parts

    def forward_shape(self, shape: Sequence[int]) -> torch.Size:
        for part in self.parts:
            shape = part.forward_shape(shape)
        return torch.Size(shape)

    def forward_and_log_det(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return _through(self.parts, x)

    def inverse_and_log_det(self, y: Tensor) -> tuple[Tensor, Tensor]:
        return _through([part.inv for part in reversed(self.parts)], y)


def _through(parts: Sequence[Transform], x: Tensor) -> tuple[Tensor, Tensor]:
    total = None
    for part in parts:
        if isinstance(part, SphereTransform):
            x, log_det = part.forward_and_log_det(x)
        else:
            before, x = x, part(x)
            log_det = part.log_abs_det_jacobian(before, x)
        total = log_det if total is None else total + log_det
    return x, x.new_zeros(()) if total is None else total
