"""Laying out a local block's work on a GPU: programs, scratch memory and the order of sums."""

import torch
from torch import Tensor

from torchsphere.fused.gpu.launch import TritonRun
from torchsphere.fused.gpu.local import write_local, write_local_backward
from torchsphere.fused.gpu.vectors import copies_that_fit
from torchsphere.fused.local_layout import LocalLayout, LocalVariant, grid_tensors

_BYTES_PER_TERM = 64  # with the copies that torch's sort makes


class TritonLocalRun(TritonRun):
    """Points `[n, 3]` meeting the caps of `local_grids(*layout)`."""

    def __init__(
        self, x: Tensor, table: Tensor, layout: LocalLayout, variant: LocalVariant
    ) -> None:
        super().__init__(x, table)
        self.passes, self.variant = layout[0], variant
        self.block = (self.parameters, *grid_tensors(layout, x.dtype, x.device))

    def forward(self) -> tuple[Tensor, Tensor]:
        x, n = self.x, len(self.x)
        y, log_det = torch.empty_like(x), x.new_empty(n)
        arrays = (*self.block, x, log_det, y)
        self.launch(write_local, self.variant, self.tiling.blocks(n), (n, self.passes), arrays)
        return y, log_det

    def backward(self, y_grad: Tensor, log_det_grad: Tensor) -> tuple[Tensor, Tensor, Tensor]:
        """The gradients of the points and the table, and the log-determinant found on the way."""
        x, table_grad = self.x, torch.zeros_like(self.parameters)
        x_grad, log_det = torch.empty_like(x), x.new_empty(len(x))
        by_point = (x, log_det, y_grad.contiguous(), log_det_grad.contiguous(), x_grad)
        if self.variant.deterministic:
            size = copies_that_fit(self.passes * _BYTES_PER_TERM)
            for part in zip(*(array.split(size) for array in by_point), strict=True):
                terms = x.new_empty(self.passes * len(part[0]))
                caps = torch.empty_like(terms, dtype=torch.int64)
                self._retreat(part, caps, terms)
                table_grad.index_add_(0, caps, terms)
        else:
            self._retreat(by_point, table_grad)
        return x_grad, table_grad, log_det

    def _retreat(self, by_point: tuple[Tensor, ...], *sums: Tensor) -> None:
        n, state_numbers = len(by_point[0]), self.passes * self.tiling.block * 3
        programs = self.tiling.programs(n, state_numbers * self.x.element_size())
        arrays = (*self.block, *by_point, self.x.new_empty(programs, state_numbers), *sums)
        self.launch(
            write_local_backward, self.variant, programs, (n, self.passes, programs), arrays
        )
