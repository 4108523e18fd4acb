"""What the maps given by a square matrix share."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.distributions.constraints import Constraint

from torchsphere.sphere.constraints import require, should_validate
from torchsphere.sphere.geometry import matvec
from torchsphere.sphere.parameters import (
    as_parameters,
    joint_shape,
    require_event_shape,
    vector_length,
)
from torchsphere.transforms.base import SphereTransform


class MatrixTransform(SphereTransform):
    _constraint: Constraint

    def __init__(
        self, matrix: Tensor, cache_size: int = 0, validate_args: bool | None = None
    ) -> None:
        super().__init__(cache_size)
        self.matrix = as_parameters({"matrix": matrix})["matrix"]
        self.dim = vector_length("matrix", self.matrix)
        require_event_shape("matrix", self.matrix, self.dim, self.dim)
        if should_validate(validate_args):
            require("matrix", self.matrix, self._constraint)

    def forward_shape(self, shape: Sequence[int]) -> torch.Size:
        return joint_shape(shape, self.matrix.shape[:-1])

    def _multiply(self, matrix: Tensor, x: Tensor) -> Tensor:
        require_event_shape("points", x, self.dim)
        return matvec(matrix, x)
