"""A learned normalized scaling, which moves many directions at once."""

import math
from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor, nn

from torchsphere.flows.blocks import FlowBlock, Sizes
from torchsphere.parameters import joint_shape
from torchsphere.transforms.base import SphereTransform


class LowRankScaling(SphereTransform):
    """x ↦ Ax/‖Ax‖ for A = D(I + UUᵀ)(I + VVᵀ)⁻¹, in time linear in the dimension.

    A is invertible whatever the numbers, and is the identity when D = I and U = V.
    """

    def __init__(self, log_diagonal: Tensor, factors: Tensor) -> None:
        super().__init__()
        self.log_diagonal, self.factors = log_diagonal, factors

    def forward_shape(self, shape: Sequence[int]) -> torch.Size:
        return joint_shape(shape, self.log_diagonal.shape)

    def forward_and_log_det(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return self._scale(x, inverse=False)

    def inverse_and_log_det(self, y: Tensor) -> tuple[Tensor, Tensor]:
        return self._scale(y, inverse=True)

    def _scale(self, x: Tensor, inverse: bool) -> tuple[Tensor, Tensor]:
        dtype = torch.promote_types(torch.promote_types(x.dtype, self.factors.dtype), torch.float32)
        with torch.autocast(x.device.type, enabled=False):
            x, factors, log_diagonal = (t.to(dtype) for t in (x, self.factors, self.log_diagonal))
            identity = torch.eye(factors.shape[-2], dtype=dtype, device=x.device)
            roots = torch.linalg.cholesky_ex(identity + factors @ factors.mT).L
            log_dets = 2 * roots.diagonal(dim1=-2, dim2=-1).log().sum(-1)
            up, down = (1, 0) if inverse else (0, 1)
            # By Woodbury's identity, (I + VVᵀ)⁻¹ = I − WWᵀ.
            whitened = torch.linalg.solve_triangular(roots[down], factors[down], upper=False)
            if inverse:
                log_diagonal = -log_diagonal
                x = x * log_diagonal.exp()
            x = x - x @ whitened.mT @ whitened
            x = x + x @ factors[up].mT @ factors[up]
            if not inverse:
                x = x * log_diagonal.exp()
            norm = torch.linalg.vector_norm(x, dim=-1, keepdim=True)
            log_det = log_dets[up] - log_dets[down] + log_diagonal.sum(-1)
            return x / norm, log_det - x.shape[-1] * norm.squeeze(-1).log()


class Scaling(FlowBlock):
    """The parameters of a `LowRankScaling`. Context shifts the diagonal alone."""

    kind = "scaling"

    def __init__(self, dim: int, rank: int) -> None:
        super().__init__()
        self.log_diagonal = nn.Parameter(torch.zeros(dim))
        self.factors = nn.Parameter(torch.zeros(2, rank, dim))
        if not self.factors.is_meta:
            # Equal factors cancel, and unlike zero factors they have a gradient.
            self.factors.data[:] = 0.3 * torch.randn(rank, dim)

    @classmethod
    def build(cls, count: int, sizes: Sizes) -> Self:
        return cls(sizes.dim, sizes.rank)

    def describe(self) -> dict[str, Any]:
        return {self.kind: 1}

    @property
    def n_offsets(self) -> int:
        return len(self.log_diagonal)

    def forward(self, offsets: Tensor | None = None) -> LowRankScaling:
        log_diagonal = self.log_diagonal if offsets is None else self.log_diagonal + offsets
        return LowRankScaling(log_diagonal.clamp(-15, 15), self.factors / math.sqrt(self.n_offsets))

    def extra_repr(self) -> str:
        return f"rank={self.factors.shape[1]}"
