"""A rigid motion of the sphere."""

from torch import Tensor

from torchsphere.sphere.constraints import orthogonal
from torchsphere.transforms.matrix import MatrixTransform


class Rotation(MatrixTransform):
    """A rotation or reflection of the sphere. It preserves area, so its log-determinant is 0.

    .. math:: y = R x

    Args:
        matrix: The orthogonal matrix R, of shape `(..., dim, dim)`.
        cache_size: Accepted as in torch, but nothing is cached.
        validate_args: Whether to check that the matrix is orthogonal.

    Example:
        >>> quarter_turn = ts.Rotation(torch.tensor([[0.0, -1.0], [1.0, 0.0]]))
        >>> quarter_turn(torch.tensor([0.6, 0.8]))
        tensor([-0.8000,  0.6000])
    """

    _constraint = orthogonal

    def forward_and_log_det(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return self._move(x, self.matrix)

    def inverse_and_log_det(self, y: Tensor) -> tuple[Tensor, Tensor]:
        return self._move(y, self.matrix.mT)

    def _move(self, x: Tensor, matrix: Tensor) -> tuple[Tensor, Tensor]:
        y = self._multiply(matrix, x)
        return y, y.new_zeros(y.shape[:-1])
