"""Tyler's scatter matrix, the angular Gaussian's estimate, shrunk as held-out rows advise."""

import torch
from torch import Tensor

_MOST_NUMBERS = 2**24
_SHRINKAGES = [0.0, *(0.7**k for k in range(26))]
_ITERATIONS, _TOLERANCE = 50, 1e-3


def whitening_matrix(points: Tensor) -> Tensor:
    """The symmetric Σ^(−1/2), in float64 on the CPU."""
    order = torch.randperm(len(points), device="cpu")[: _MOST_NUMBERS // points.shape[1]]
    points, held = points.cpu()[order].double(), len(order) // 5
    shrinkage = 1.0
    if held:
        variances, axes = torch.linalg.eigh(tyler(points[held:]))
        shares = points.new_tensor(_SHRINKAGES).unsqueeze(-1)
        shrunk = (1 - shares) * variances + shares
        forms = (points[:held] @ axes).square() @ shrunk.reciprocal().T
        losses = shrunk.log().sum(-1) + points.shape[1] * forms.log().mean(0)
        shrinkage = _SHRINKAGES[int(losses.argmin())]
    variances, axes = torch.linalg.eigh(tyler(points))
    return axes * ((1 - shrinkage) * variances + shrinkage).rsqrt() @ axes.T


def tyler(points: Tensor) -> Tensor:
    """With trace `dim`. A hundredth of a row's worth of the identity keeps it invertible."""
    n, dim = points.shape
    scatter = identity = torch.eye(dim, dtype=points.dtype, device=points.device)
    forms = points.new_ones(n)
    for _ in range(_ITERATIONS):
        scatter = (points.T / forms) @ points
        scatter = dim * scatter / scatter.trace() + 0.01 / n * identity
        whitened = torch.linalg.solve_triangular(
            torch.linalg.cholesky(scatter), points.T, upper=False
        )
        forms, previous = whitened.square().sum(0), forms
        if (forms / previous).log().std(correction=0) < _TOLERANCE:
            break
    return scatter
