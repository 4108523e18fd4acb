"""Laying out a stack's work: tiles, scratch memory and tasks."""

import torch
from torch import Tensor

from torchsphere.fused.cpu.launch import VECTOR_BYTES, launch, task_count
from torchsphere.fused.cpu.stack import DETERMINANT_ROWS, write_stack, write_stack_backward
from torchsphere.fused.layout import Layout, Variant, table_rows, work_per_layer

_LONGEST_TILE = 16  # vectors
_FORWARD_TILE_ROWS = 256  # within the first-level cache
_BACKWARD_TILE_ROWS = 65_536  # 4 MB a thread, whatever the batch


class StackRun:
    """Points `[draws, examples, dim]` meeting parameters `[examples, ...]`, on the CPU."""

    def __init__(self, x: Tensor, parameters: Tensor, layout: Layout, variant: Variant) -> None:
        self.x, self.parameters = x.contiguous(), parameters.contiguous()
        self.draws, self.examples, self.dim = x.shape
        self.layout, self.variant, self.layers = layout, variant, layout.layers
        self.width = VECTOR_BYTES // x.element_size()
        shared, rows = variant.shared, table_rows(variant)
        self.table_rows = 0
        self.groups: list[int] = []
        for count, start in zip(layout.counts, layout.starts, strict=True):
            self.groups += (count, start, self.table_rows)
            self.table_rows += rows * (self._vectors(count) if shared else count)

        self.vectors = self._vectors(self.draws) if shared else self.draws
        self.blocks = self._vectors(self.examples)
        tasks = task_count(self.draws * self.examples * self.layers * work_per_layer(variant))
        self.block_tasks = min(tasks, self.blocks)
        self.shares = min(tasks // self.block_tasks, self.vectors)
        self.tasks = self.block_tasks * self.shares

    def forward(self) -> tuple[Tensor, Tensor]:
        y, log_det = torch.empty_like(self.x), self.x.new_empty(self.draws, self.examples)
        common = self._arguments(self.table_rows, self.dim + DETERMINANT_ROWS, _FORWARD_TILE_ROWS)
        launch(write_stack, self.variant, self.tasks, (*common, y, log_det))
        return y, log_det

    def backward(self, y_grad: Tensor, log_det_grad: Tensor) -> tuple[Tensor, Tensor]:
        x_grad = torch.empty_like(self.x)
        copies = self.x.new_empty(self.shares * self.examples, *self.parameters.shape[1:])
        common = self._arguments(
            2 * self.table_rows + self.dim, (self.layers + 1) * self.dim + 1, _BACKWARD_TILE_ROWS
        )
        grads = (y_grad.contiguous(), log_det_grad.contiguous(), x_grad, copies)
        launch(write_stack_backward, self.variant, self.tasks, (*common, *grads))
        if self.shares > 1:
            copies = copies.view(self.shares, *self.parameters.shape).sum(0)
        return x_grad, copies

    def _vectors(self, items: int) -> int:
        return -(-items // self.width)

    def _arguments(self, rows: int, rows_per_vector: int, budget: int) -> tuple[int | Tensor, ...]:
        """A task's scratch has `rows`, and more for each vector of a tile."""
        tile_length = max(1, min(_LONGEST_TILE, self.vectors, budget // rows_per_vector))
        scratch_rows = rows + tile_length * rows_per_vector
        scratch = self.x.new_empty(self.tasks, scratch_rows, self.width)
        return (
            *self.groups,
            *(self.draws, self.examples, self.layers, self.layout.numbers),
            *(self.vectors, self.blocks, self.shares, self.block_tasks),
            *(tile_length, self.table_rows, scratch_rows),
            *(scratch, self.layout.order(self.x.device), self.parameters, self.x),
        )
