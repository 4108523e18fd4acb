"""Laying out a stack's work on a GPU: tables, programs and scratch memory."""

from itertools import accumulate

import torch
from torch import Tensor

from torchsphere.fused.gpu.launch import TritonRun, Writer
from torchsphere.fused.gpu.stack import write_stack, write_stack_backward
from torchsphere.fused.gpu.tables import write_tables, write_tables_backward
from torchsphere.fused.gpu.vectors import copies_that_fit
from torchsphere.fused.layout import Layout, Variant, table_rows


class TritonStackRun(TritonRun):
    """Points `[draws, examples, dim]` meeting parameters `[examples, ...]`."""

    def __init__(self, x: Tensor, parameters: Tensor, layout: Layout, variant: Variant) -> None:
        super().__init__(x, parameters)
        self.layout, self.variant = layout, variant
        self.draws, self.examples, self.dim = x.shape
        self.points, self.rows = self.draws * self.examples, table_rows(variant)
        self.first_layers = [0, *accumulate(layout.counts[:-1])]
        self.tables = x.new_empty(layout.layers * self.rows * self.examples)
        self._for_each_kind(write_tables, self.tables)

    def forward(self) -> tuple[Tensor, Tensor]:
        y, log_det = torch.empty_like(self.x), self.x.new_empty(self.draws, self.examples)
        self._move(write_stack, self.tiling.blocks(self.points), (), (y, log_det))
        return y, log_det

    def backward(self, y_grad: Tensor, log_det_grad: Tensor) -> tuple[Tensor, Tensor]:
        x, tiling, table_bytes = self.x, self.tiling, self.tables.nbytes
        state_numbers = self.layout.layers * tiling.block * self.dim
        programs = tiling.programs(self.points, state_numbers * x.element_size())
        if self.variant.shared:
            shares = programs = min(programs, copies_that_fit(table_bytes))
            slots = programs * tiling.block
        else:
            enough = -(-programs * tiling.block // self.examples)
            shares = min(enough, self.draws, copies_that_fit(table_bytes))
            slots = shares * self.examples

        x_grad, grads = torch.empty_like(x), torch.empty_like(self.parameters)
        states, copies = x.new_empty(programs, state_numbers), x.new_zeros(shares, len(self.tables))
        arrays = (y_grad.contiguous(), log_det_grad.contiguous(), x_grad, states, copies)
        self._move(write_stack_backward, programs, (programs, slots), arrays)
        self._for_each_kind(write_tables_backward, copies.sum(0) if shares > 1 else copies, grads)
        return x_grad, grads

    def _move(
        self, write: Writer, programs: int, sizes: tuple[int, ...], arrays: tuple[Tensor, ...]
    ) -> None:
        sizes = (*self.first_layers, self.points, self.examples, self.layout.layers, *sizes)
        arrays = (self.x, self.tables, self.layout.order(self.x.device), *arrays)
        self.launch(write, self.variant, programs, sizes, arrays)

    def _for_each_kind(self, write: Writer, *arrays: Tensor) -> None:
        layout = self.layout
        groups = zip(layout.kinds, layout.counts, self.first_layers, layout.starts, strict=True)
        for kind, count, *firsts in groups:
            # One kernel serves the kind in every stack, shared or not.
            variant = self.variant._replace(kinds=(kind,), shared=False)
            sizes = (count, *firsts, self.examples, layout.numbers, self.rows)
            programs = self.tiling.blocks(count * self.examples)
            self.launch(write, variant, programs, sizes, (self.parameters, *arrays))
