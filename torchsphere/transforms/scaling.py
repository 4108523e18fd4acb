"""A linear map followed by normalization."""

import torch
from torch import Tensor

from torchsphere.sphere.constraints import invertible
from torchsphere.transforms.matrix import MatrixTransform


class NormalizedScaling(MatrixTransform):
    """x ↦ Ax/‖Ax‖ for any invertible `matrix`. Its determinant is |det A|/‖Ax‖^dim."""

    _constraint = invertible

    def forward_and_log_det(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return self._move(x, self.matrix)

    def inverse_and_log_det(self, y: Tensor) -> tuple[Tensor, Tensor]:
        # inv_ex does not wait for the device to report a singular matrix.
        return self._move(y, torch.linalg.inv_ex(self.matrix).inverse)

    def _move(self, x: Tensor, matrix: Tensor) -> tuple[Tensor, Tensor]:
        scaled = self._multiply(matrix, x)
        norm = torch.linalg.vector_norm(scaled, dim=-1)
        log_det = torch.linalg.slogdet(matrix).logabsdet - self.dim * norm.log()
        return scaled / norm.unsqueeze(-1), log_det
