"""A rigid motion of the sphere."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchsphere.constraints import orthogonal, require, should_validate
from torchsphere.geometry import matvec
from torchsphere.parameters import as_parameters, joint_shape, require_event_shape, vector_length
from torchsphere.transforms.base import SphereTransform


class Rotation(SphereTransform):
    """x ↦ Rx for an orthogonal `matrix`, which may also reflect. It preserves area."""

    def __init__(
        self, matrix: Tensor, cache_size: int = 0, validate_args: bool | None = None
    ) -> None:
        super().__init__(cache_size)
        self.matrix = as_parameters({"matrix": matrix})["matrix"]
        self.dim = vector_length("matrix", self.matrix)
        require_event_shape("matrix", self.matrix, self.dim, self.dim)
        if should_validate(validate_args):
            require("matrix", self.matrix, orthogonal)

    def forward_and_log_det(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return self._move(x, self.matrix)

    def inverse_and_log_det(self, y: Tensor) -> tuple[Tensor, Tensor]:
        return self._move(y, self.matrix.mT)

    def _move(self, x: Tensor, matrix: Tensor) -> tuple[Tensor, Tensor]:
        require_event_shape("points", x, self.dim)
        y = matvec(matrix, x)
        return y, y.new_zeros(y.shape[:-1])

    def forward_shape(self, shape: Sequence[int]) -> torch.Size:
        return joint_shape(shape, self.matrix.shape[:-1])
