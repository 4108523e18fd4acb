"""A rigid motion of the sphere."""

from torch import Tensor

from torchsphere.sphere.constraints import orthogonal
from torchsphere.transforms.matrix import MatrixTransform


class Rotation(MatrixTransform):
    """x ↦ Rx for an orthogonal `matrix`, which may also reflect. It preserves area."""

    _constraint = orthogonal

    def forward_and_log_det(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return self._move(x, self.matrix)

    def inverse_and_log_det(self, y: Tensor) -> tuple[Tensor, Tensor]:
        return self._move(y, self.matrix.mT)

    def _move(self, x: Tensor, matrix: Tensor) -> tuple[Tensor, Tensor]:
        y = self._multiply(matrix, x)
        return y, y.new_zeros(y.shape[:-1])
