"""A normalized scaling by a full matrix: over the uniform, the angular Gaussian."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from torchsphere.formulas.rows.matrix import scale_by_cayley
from torchsphere.fused.row_ops import move_by_rows
from torchsphere.nn.layer import Layer, require_dim, require_flag, working_dtype
from torchsphere.nn.scaling import LOG_SCALE_BOUND, project
from torchsphere.nn.triangular import solve_lower
from torchsphere.sphere.geometry import matmul
from torchsphere.sphere.parameters import joint_shape, require_event_shape
from torchsphere.support import limits
from torchsphere.transforms.base import SphereTransform, TwoWayTransform

_LONGEST_FUSED = 4  # The kernel's code grows as dim³.
_MOST_NUMBERS, _FOLDS = 2**24, 8
_ITERATIONS, _TOLERANCE = 50, 3e-3


class TriangularScaling(SphereTransform):
    """The inverse of y ↦ Ay/‖Ay‖ for A = (I + L)(I + U)D, so that a density needs no solve.

    L and U are the parts of `off_diagonal` below and above its diagonal.
    """

    def __init__(self, log_diagonal: Tensor, off_diagonal: Tensor) -> None:
        super().__init__()
        self.log_diagonal, self.off_diagonal = log_diagonal, off_diagonal

    def forward_shape(self, shape: Sequence[int]) -> torch.Size:
        return joint_shape(shape, self.log_diagonal.shape)

    def forward_and_log_det(self, x: Tensor) -> tuple[Tensor, Tensor]:
        x, log_diagonal, lower, upper = self._operands(x)
        with torch.autocast(x.device.type, enabled=False):
            columns = solve_lower(lower, x.reshape(-1, x.shape[-1]).T)
            # Reversing its rows and columns makes an upper matrix lower.
            columns = solve_lower(upper.flip(0, 1), columns.flip(0)).flip(0)
        return project(columns.T.reshape(x.shape) / log_diagonal.exp(), -log_diagonal.sum(-1))

    def inverse_and_log_det(self, y: Tensor) -> tuple[Tensor, Tensor]:
        y, log_diagonal, lower, upper = self._operands(y)
        scaled = matmul(matmul(y * log_diagonal.exp(), upper.T), lower.T)
        return project(scaled, log_diagonal.sum(-1))

    def _operands(self, x: Tensor) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        dim, dtype = len(self.off_diagonal), working_dtype(x, self.off_diagonal)
        require_event_shape("points", x, dim)
        entries = self.off_diagonal.to(dtype)
        identity = torch.eye(dim, dtype=dtype, device=x.device)
        lower, upper = identity + entries.tril(-1), identity + entries.triu(1)
        return x.to(dtype), self.log_diagonal.to(dtype), lower, upper


class CayleyScaling(TwoWayTransform):
    """x ↦ Ax/‖Ax‖ for A ≈ exp(M), with the `[..., dim²]` entries of M in `rows`."""

    def __init__(self, rows: Tensor, dim: int) -> None:
        super().__init__()
        self.rows, self.dim = rows, dim

    def forward_shape(self, shape: Sequence[int]) -> torch.Size:
        return joint_shape(shape, (*self.rows.shape[:-1], self.dim))

    def _move(self, x: Tensor, to_base: bool) -> tuple[Tensor, Tensor]:
        require_event_shape("points", x, self.dim)
        if self.dim <= _LONGEST_FUSED:
            return move_by_rows(x, self.rows, "cayley", to_base)
        dtype = working_dtype(x, self.rows)
        with torch.autocast(x.device.type, enabled=False):
            return project(*scale_by_cayley(x.to(dtype), self.rows.to(dtype), to_base))


class Dense(Layer):
    r"""A learned full matrix, then normalization. Over the uniform it is the angular Gaussian.

    .. math:: T^{-1}(y) = Ay / \|Ay\|, \qquad A = (I + L)(I + U) D

    :math:`L` and :math:`U` are strictly triangular, and offsets move the diagonal :math:`D` alone.

    Args:
        dim: the length of the vectors.
        conditional: whether offsets move the whole matrix. The map is then :math:`Ax / \|Ax\|`
            with :math:`A \approx \exp(M)`, and there is an offset for each entry of :math:`M`.

    Example:
        >>> points = torch.nn.functional.normalize(torch.randn(500, 4) * torch.arange(1, 5))
        >>> layer = ts.nn.Dense(4)
        >>> layer.initialize(points)
        >>> whitened = layer().inv(points)
    """

    kind, odd, conditional = "dense", True, False

    def __init__(self, dim: int, conditional: bool = False) -> None:
        super().__init__()
        self.conditional = require_flag("conditional", conditional)
        limits.require_count(
            "the number of parameters", require_dim(dim) ** 2, 1, limits.PARAMETERS
        )
        if conditional:
            self.exponent = nn.Parameter(torch.zeros(dim, dim))
        else:
            self.log_diagonal = nn.Parameter(torch.zeros(dim))
            self.off_diagonal = nn.Parameter(torch.zeros(dim, dim))

    @property
    def dim(self) -> int:
        return len(self.exponent if self.conditional else self.log_diagonal)

    def arguments(self) -> dict[str, Any]:
        return {"dim": self.dim} | ({"conditional": True} if self.conditional else {})

    @property
    def n_offsets(self) -> int:
        return self.dim**2 if self.conditional else self.dim

    @property
    def _gain(self) -> float:
        """So that a step of Adam moves a coordinate about as far in any dimension."""
        return self.dim**-0.5

    def forward(self, offsets: Tensor | None = None) -> SphereTransform:
        if self.conditional:
            entries = (
                self.exponent.flatten() if offsets is None else self.exponent.flatten() + offsets
            )
            return CayleyScaling(entries / self.dim, self.dim)
        log_diagonal = self.log_diagonal if offsets is None else self.log_diagonal + offsets
        bounded = log_diagonal.clamp(-LOG_SCALE_BOUND, LOG_SCALE_BOUND)
        return TriangularScaling(bounded, self._gain * self.off_diagonal)

    @torch.no_grad()
    def initialize(self, points: Tensor) -> None:
        """Whiten the points, which fits the angular Gaussian. A conditional layer is left alone."""
        if self.conditional:
            return
        root = torch.linalg.cholesky(whitening_matrix(points))
        pivots = root.diagonal()
        lower = root / pivots
        upper = lower.T * (pivots[:, None] / pivots).square()
        self.log_diagonal.copy_(2 * (pivots.log() - pivots.log().mean()))
        self.off_diagonal.copy_((lower.tril(-1) + upper.triu(1)) / self._gain)


def whitening_matrix(points: Tensor) -> Tensor:
    """The symmetric Σ^(−1/2) of Tyler's scatter matrix, in float64 on the CPU.

    A sample's largest variances are too large and its smallest too small. So the k-th is measured
    on rows that took no part in finding the k-th axis.
    """
    from scipy.optimize import isotonic_regression  # slow to load

    order = torch.randperm(len(points), device="cpu")[: _MOST_NUMBERS // points.shape[1]]
    rows = _tyler_weighted(points.cpu()[order].double())
    n, whole = len(rows), rows.T @ rows
    held_out = torch.zeros_like(rows[0])
    for fold in rows.chunk(_FOLDS):
        own = fold.T @ fold
        axes = torch.linalg.eigh(whole - own).eigenvectors
        held_out += (axes * (own @ axes)).sum(0)
    variances = torch.from_numpy(isotonic_regression(held_out.numpy()).x)
    variances = (variances / variances.mean() + 0.01 / n) ** ((n - 1) / (n + 1))
    axes = torch.linalg.eigh(whole).eigenvectors
    return axes * variances.rsqrt() @ axes.T


def _tyler_weighted(points: Tensor) -> Tensor:
    """Multiples of the points whose plain scatter is Tyler's."""
    (n, dim), rows = points.shape, points
    # A hundredth of a row's worth of the identity keeps the scatter invertible.
    ridge = 0.01 / n * torch.eye(dim, dtype=points.dtype, device=points.device)
    forms = points.new_ones(n)
    # With too few rows the estimate does not exist, and the iteration would collapse.
    for _ in range(_ITERATIONS if n > 2 * dim else 0):
        scatter = rows.T @ rows
        root = torch.linalg.cholesky(dim * scatter / scatter.trace() + ridge)
        whitened = torch.linalg.solve_triangular(root, points.T, upper=False)
        forms, previous = whitened.square().sum(0), forms
        rows = points * forms.rsqrt().unsqueeze(-1)
        if (forms / previous).log().std() < _TOLERANCE:
            break
    return rows
