"""The kernels that move points through all passes of a local block, and gradients back."""

from collections.abc import Sequence

from torchsphere.fused.gpu.source import Blocks, Carried, Cotangents
from torchsphere.fused.gpu.vectors import VectorSource
from torchsphere.fused.local_layout import LocalVariant
from torchsphere.fused.tracing import pullback
from torchsphere.layers.local import Cap, find_cap, move_in_cap
from torchsphere.layers.local_grids import GRID_ENTRIES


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
