"""A linear map followed by normalization."""

import torch
from torch import Tensor

from torchsphere.sphere.constraints import invertible
from torchsphere.transforms.matrix import MatrixTransform


class NormalizedScaling(MatrixTransform):
    r"""A linear map followed by normalization to unit length.

    .. math:: y = \frac{A x}{\|A x\|},
        \qquad \left|\det J\right| = \frac{\left|\det A\right|}{\|A x\|^D}

    Here D is `dim`, and J is the Jacobian on the sphere.

    Args:
        matrix: The invertible matrix A, of shape `(..., dim, dim)`.
        cache_size: Accepted as in torch, but nothing is cached.
        validate_args: Whether to check that the matrix is invertible.

    Example:
        >>> transform = ts.NormalizedScaling(torch.diag(torch.tensor([4.0, 3.0])))
        >>> transform(torch.tensor([0.6, 0.8]))
        tensor([0.7071, 0.7071])
    """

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
