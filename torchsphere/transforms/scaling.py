"""A linear map followed by normalization."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchsphere.constraints import invertible, require, should_validate
from torchsphere.geometry import matvec
from torchsphere.parameters import as_parameters, joint_shape, require_event_shape, vector_length
from torchsphere.transforms.base import SphereTransform


class NormalizedScaling(SphereTransform):
    """x ↦ Ax/‖Ax‖ for any invertible `matrix`. Its determinant is |det A|/‖Ax‖^dim."""

    def __init__(
        self, matrix: Tensor, cache_size: int = 0, validate_args: bool | None = None
    ) -> None:
        super().__init__(cache_size)
        self.matrix = as_parameters({"matrix": matrix})["matrix"]
        self.dim = vector_length("matrix", self.matrix)
        require_event_shape("matrix", self.matrix, self.dim, self.dim)
        if should_validate(validate_args):
            require("matrix", self.matrix, invertible)

    def forward_and_log_det(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return self._move(x, self.matrix)

    def inverse_and_log_det(self, y: Tensor) -> tuple[Tensor, Tensor]:
        # inv_ex does not wait for the device to report a singular matrix.
        return self._move(y, torch.linalg.inv_ex(self.matrix).inverse)

    def _move(self, x: Tensor, matrix: Tensor) -> tuple[Tensor, Tensor]:
        require_event_shape("points", x, self.dim)
        scaled = matvec(matrix, x)
        norm = torch.linalg.vector_norm(scaled, dim=-1)
        log_det = torch.linalg.slogdet(matrix).logabsdet - self.dim * norm.log()
        return scaled / norm.unsqueeze(-1), log_det

    def forward_shape(self, shape: Sequence[int]) -> torch.Size:
        return joint_shape(shape, self.matrix.shape[:-1])
