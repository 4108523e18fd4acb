"""The kernels that turn the unconstrained parameters of one kind into tables, and gradients back.

Each layer has a table for each example: rows for the unit axis, then the entries of `Formulas`.
"""

from torchsphere.kernels.gpu.source import Blocks, Cotangents
from torchsphere.kernels.gpu.vectors import VectorSource
from torchsphere.kernels.layout import Variant
from torchsphere.kernels.tracing import pullback


class _TableSource(VectorSource):
    """A lane is one layer of one example."""

    def __init__(self, name: str, variant: Variant, block: int, arrays: str) -> None:
        sizes = "count first_layer first_number examples numbers rows"
        super().__init__(name, variant.itemsize, block, variant.dim, sizes, f"parameters {arrays}")
        (self.formulas,) = variant.formulas()
        item, self.real = self.items(f"{self.program} * {block}", self.let("count * examples"))
        layer, example = self.let(f"{item} // examples"), self.let(f"{item} % examples")
        columns = self.dim + self.formulas.n_shape
        between, self.stride = self.strides("examples", "rows")
        self.given = self.let(f"first_number + {example} * numbers + {layer} * {columns}")
        self.table = self.let(f"(first_layer + {layer}) * rows * examples + {example} * {between}")

        axis = self.load_vector(f"parameters + {self.given}")
        self.norm = self.dot(axis, axis).sqrt()
        self.axis = [part / self.norm for part in axis]

    def shape(self) -> list[Blocks]:
        first = self.let(f"parameters + {self.given} + {self.dim}")
        return [self.load(f"{first} + {k}") for k in range(self.formulas.n_shape)]

    def entry(self, array: str, k: int) -> str:
        return f"{self.let(f'{array} + {self.table}')} + {self.dim + k} * {self.stride}"


def write_tables(variant: Variant, block: int) -> str:
    source = _TableSource("tables", variant, block, "table")
    source.store_vector(f"table + {source.table}", source.axis, source.stride, source.real)
    for k, entry in enumerate(source.formulas.entries(source.shape())):
        source.store(source.entry("table", k), entry, source.real)
    return source.finish()


def write_tables_backward(variant: Variant, block: int) -> str:
    source = _TableSource("tables_backward", variant, block, "table_grad grads")
    grads = source.let(f"grads + {source.given}")
    axis_grad = source.load_vector(f"table_grad + {source.table}", source.stride)
    radial = source.dot(source.axis, axis_grad)
    parts = [(g - radial * a) / source.norm for g, a in zip(axis_grad, source.axis, strict=True)]
    source.store_vector(grads, parts, mask=source.real)

    cotangents = Cotangents()
    entries = source.formulas.entries(
        [cotangents.watch(*item) for item in enumerate(source.shape())]
    )
    pullback((entry, source.load(source.entry("table_grad", k))) for k, entry in enumerate(entries))
    for k in range(source.formulas.n_shape):
        source.store(f"{grads} + {source.dim + k}", cotangents[k], source.real)
    return source.finish()
