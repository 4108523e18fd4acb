"""The learned numbers of a mixture's arcs, and where they start."""

import math

import torch
from torch import Tensor, nn

from torchsphere.formulas.rows.arc import WIDTH_GAIN
from torchsphere.nn.module import Module
from torchsphere.nn.transport import axis_length
from torchsphere.special.bessel import bessel_ratio_gap
from torchsphere.sphere.geometry import matmul, normalize

_MOVED_LENGTH = 0.5
"""Of a centre that a network moves. A longer one is slow to turn, and a shorter loses its start."""
_FIRST_STRETCH = 0.3  # A round arc has no gradient in its stretch.
_SQUARINGS = 6
_PUSHES, _MOST_PUSHED = 100, 2**22


class Arcs(Module):
    """`count` arcs, which start evenly spread over the sphere. A network may have them `moved`."""

    def __init__(self, count: int, dim: int, antipodal: bool, moved: bool) -> None:
        super().__init__()
        self.dim, self.antipodal, self.moved = dim, antipodal, moved
        self.laws = nn.Parameter(torch.empty(count, 3 * dim + 1))
        self._fill()

    def _first_values(self) -> dict[str, Tensor]:
        count, k = len(self.laws), self.dim - 1
        # The arcs must overlap: from few rows, narrow ones learn each point before any trend. They
        # are narrowest for rotations, where wide ones would lose some of an object's many modes.
        share = max(1, count) ** -min((k - 1) / 3, 2 / k)
        variance = torch.full((count,), 4 / k * (2 * math.e) ** (-2 / k) * share)
        return {"laws": self._nearly_round(_spread_out(count, self.dim, self.antipodal), variance)}

    @torch.no_grad()
    def start_like(self, centres: Tensor, concentration: Tensor) -> None:
        """Give each arc the centre and the mean cosine of a von Mises–Fisher distribution."""
        gap = bessel_ratio_gap(concentration, self.dim)
        self.laws.copy_(self._nearly_round(centres, 4 * gap / (2 - gap) / (self.dim - 1)))

    def _nearly_round(self, centres: Tensor, variance: Tensor) -> Tensor:
        length = _MOVED_LENGTH if self.moved else axis_length(self.dim)
        sharpness = variance.log().unsqueeze(-1) / (-2 * WIDTH_GAIN)
        stretch = _FIRST_STRETCH * min(1, math.sqrt(4 / self.dim)) * torch.randn_like(centres)
        return torch.cat([length * centres, sharpness, stretch, torch.zeros_like(centres)], -1)

    def extra_repr(self) -> str:
        return f"{len(self.laws)} × arc"


def _spread_out(count: int, dim: int, antipodal: bool) -> Tensor:
    """Random directions, pushed apart. An arc that starts near two modes loses one of them."""
    x = normalize(torch.randn(count, dim, dtype=torch.float32))
    if count > 1 and count * count * dim <= _MOST_PUSHED:
        for _ in range(_PUSHES):
            cosines = matmul(x, x.T)
            signs = cosines.sign() if antipodal else torch.ones_like(cosines)
            gaps = (1 - signs * cosines).clamp(min=1e-6).fill_diagonal_(math.inf)
            x = normalize(x - 0.15 * matmul(signs * (-3 * gaps.log()).softmax(-1), x))
    return x


def moved_axis(centre: Tensor, offsets: Tensor) -> Tensor:
    """Return the top eigenvector of centre·centreᵀ plus a symmetric matrix of dim² offsets.

    No vector is a continuous function of an axis or a rotation, but such a matrix is. Its powers
    find the eigenvector in operations that export, and whose gradients are bounded.
    """
    dim = len(centre)
    square = offsets.to(torch.promote_types(offsets.dtype, centre.dtype)).unflatten(-1, (dim, dim))
    matrix = square + square.mT + centre.unsqueeze(-1) * normalize(centre)
    identity = torch.eye(dim, dtype=matrix.dtype, device=matrix.device)
    # The eigenvalues become 0 to 2, and any power of them that follows is a normal number.
    matrix = identity + normalize(matrix.flatten(-2)).view_as(matrix)
    for _ in range(_SQUARINGS):
        matrix = matmul(matrix, matrix)
    longest = (matrix * identity).sum(-1).argmax(-1)[..., None, None]
    row = matrix.gather(-2, longest.expand(*matrix.shape[:-2], 1, dim)).squeeze(-2)
    return row / row.detach().abs().amax(-1, keepdim=True)
