"""The GPU kernels of a local block, and how their work is laid out."""

from collections.abc import Sequence

import torch
from torch import Tensor

from torchsphere.formulas.local import Cap, find_cap, move_in_cap
from torchsphere.formulas.local_grids import GRID_ENTRIES
from torchsphere.fused.gpu.launch import TritonRun
from torchsphere.fused.gpu.source import Blocks, Carried, Cotangents
from torchsphere.fused.gpu.vectors import VectorSource, copies_that_fit
from torchsphere.fused.layout import LocalLayout, LocalVariant, grid_tensors
from torchsphere.fused.tracing import pullback


class _LocalSource(VectorSource):
    def __init__(
        self, name: str, variant: LocalVariant, block: int, sizes: str, arrays: str
    ) -> None:
        sizes, arrays = f"points passes {sizes}", f"table grids starts x log_det {arrays}"
        super().__init__(name, variant.itemsize, block, 3, sizes, arrays)
        self.variant = variant

    def cap(self, x: Sequence[Blocks], step: str) -> tuple[Cap[Blocks], str]:
        """The cap that each point meets at this step, and its place in the table."""
        number = self.let(f"passes - 1 - {step}") if self.variant.to_uniform else step
        entries = self.let(f"grids + {number} * {GRID_ENTRIES}")
        cap, cell = find_cap(x, [self.load(f"{entries} + {k}") for k in range(GRID_ENTRIES)])
        return cap, self.let(f"tl.load(starts + {number}) + {cell}.to(tl.int32)")

    def cross(self, point: str, real: str, states: str | None = None) -> Carried:
        """Store the log-determinant, and in `states` the points before each pass."""
        x, total = self.carry(self.load_vector(f"x + {point} * 3")), self.long_sum()
        for step in self.range("passes"):
            before = x.get()
            if states:
                self.store_vector(f"{states} + {step} * {3 * self.block}", before, str(self.block))
            cap, index = self.cap(before, step)
            y, slope = move_in_cap(
                before, cap, self.load(f"table + {index}"), self.variant.to_uniform
            )
            x.set(y)
            total.set([total.get()[0] + slope.log()])
        self.store(f"log_det + {point}", total.get()[0], real)
        return x

    def retreat(
        self, x: Sequence[Blocks], step: str, cotangent: Carried, weight: Blocks
    ) -> tuple[str, Blocks]:
        """Take `cotangent` to a pass's input. Gives each point's cap, and its gradient there."""
        (cap, index), grads = self.cap(x, step), Cotangents()
        inputs = [*x, self.load(f"table + {index}")]
        *x, log_density = (grads.watch(*item) for item in enumerate(inputs))
        y, slope = move_in_cap(x, cap, log_density, self.variant.to_uniform)
        pullback([*zip(y, cotangent.get(), strict=True), (slope, weight / slope)])
        cotangent.set([grads[k] for k in range(3)])
        return index, grads[3]


def write_local(variant: LocalVariant, block: int) -> str:
    source = _LocalSource("local", variant, block, "", "y")
    point, real = source.items(f"{source.program} * {block}", "points")
    source.store_vector(f"y + {point} * 3", source.cross(point, real).get(), mask=real)
    return source.finish()


def write_local_backward(variant: LocalVariant, block: int) -> str:
    """Points add to their caps' gradients in any order, or if deterministic list their terms."""
    sums = "caps terms" if variant.deterministic else "table_grad"
    arrays = f"y_grad log_det_grad x_grad states {sums}"
    source = _LocalSource("local_backward", variant, block, "programs", arrays)
    states = source.let(f"states + {source.program} * passes * {3 * block} + {source.lane}")
    for first in source.range(f"{source.program} * {block}", "points", f"programs * {block}"):
        point, real = source.items(first, "points")
        source.cross(point, real, states)
        source.barrier()

        weight = source.load(f"log_det_grad + {point}")
        cotangent = source.carry(source.load_vector(f"y_grad + {point} * 3"))
        for done in source.range("passes"):
            step = source.let(f"passes - 1 - {done}")
            before = source.load_vector(f"{states} + {step} * {3 * block}", str(block))
            index, grad = source.retreat(before, step, cotangent, weight)
            if variant.deterministic:
                source.store(f"caps + {step} * points + {point}", index, real)
                source.store(f"terms + {step} * points + {point}", grad, real)
            else:
                source.add_to(f"table_grad + {index}", grad, real)
        source.store_vector(f"x_grad + {point} * 3", cotangent.get(), mask=real)
        source.barrier()
    return source.finish()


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
