"""The kernels that turn the unconstrained parameters of one kind into tables, and gradients back.

Each layer has a table for each example: rows for the unit axis, then the entries of `Formulas`.
"""

from torchsphere.fused.gpu.source import Blocks, Cotangents
from torchsphere.fused.gpu.vectors import VectorSource
from torchsphere.fused.layout import Variant
from torchsphere.fused.tracing import pullback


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
        return self.load_many(f"parameters + {self.given} + {self.dim}", "1", self.formulas.n_shape)

    def entries(self, array: str) -> tuple[str, str]:
        """The address of the first, and their stride."""
        return f"{array} + {self.table} + {self.dim} * {self.stride}", self.stride


def write_tables(variant: Variant, block: int) -> str:
    source = _TableSource("tables", variant, block, "table")
    source.store_vector(f"table + {source.table}", source.axis, source.stride, source.real)
    source.store_many(
        *source.entries("table"), source.formulas.entries(source.shape()), source.real
    )
    return source.finish()


def write_tables_backward(variant: Variant, block: int) -> str:
    source = _TableSource("tables_backward", variant, block, "table_grad grads")
    grads = source.let(f"grads + {source.given}")
    axis_grad = source.load_vector(f"table_grad + {source.table}", source.stride)
    radial = source.dot(source.axis, axis_grad)
    parts = [(g - radial * a) / source.norm for g, a in zip(axis_grad, source.axis, strict=True)]
    source.store_vector(grads, parts, mask=source.real)

    cotangents = Cotangents()
    shape = [cotangents.watch(*item) for item in enumerate(source.shape())]
    entries = source.formulas.entries(shape)
    entry_grads = source.load_many(*source.entries("table_grad"), len(entries))
    pullback(zip(entries, entry_grads, strict=True))
    shape_grads = [cotangents[k] for k in range(len(shape))]
    source.store_many(f"{grads} + {source.dim}", "1", shape_grads, source.real)
    return source.finish()
