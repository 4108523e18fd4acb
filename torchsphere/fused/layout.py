"""Where the layers of one call lie among its parameters, and which kernel they need.

The ops take the kind of a stack as text. For one kind, such as "spline", the parameters are
`[examples, layers, dim + n_shape]`. Several kinds are written as their runs from the uniform to
the data, as in "spline*4 vmf*1 spline*2". The parameters are then `[examples, 1, numbers]`: all
layers of one kind, then all of the next, in alphabetical order.
"""

from collections.abc import Sequence
from functools import cached_property, lru_cache
from itertools import accumulate
from typing import NamedTuple

import torch
from torch import Tensor

from torchsphere.formulas.definition import Formulas
from torchsphere.formulas.kinds import KINDS
from torchsphere.formulas.local_grids import local_grids
from torchsphere.support import limits
from torchsphere.support.constants import computed_constants

Run = tuple[Tensor, str]
"""Layers `[..., layers, dim + n_shape]` and their kind."""
LocalLayout = tuple[int, int, int]
"""The arguments of `local_grids`."""


class Variant(NamedTuple):
    """All that a stack's kernels are compiled for. Depth and batch are not among it."""

    kinds: tuple[tuple[str, int], ...]
    """Each with its number of shape parameters."""
    dim: int
    itemsize: int
    to_uniform: bool
    shared: bool
    """Whether all points have the same parameters."""

    def formulas(self) -> list[Formulas]:
        return [KINDS[kind].formulas(self.dim, n, self.to_uniform) for kind, n in self.kinds]

    def __str__(self) -> str:
        return (
            f"{'+'.join(kind for kind, _ in self.kinds)}, dim {self.dim}, "
            f"float{8 * self.itemsize}, {'to' if self.to_uniform else 'from'} the uniform, "
            f"{'shared' if self.shared else 'per-example'}"
        )


@lru_cache(256)
def table_rows(variant: Variant) -> int:
    """The length of a layer's table: its unit axis, then room for the entries of any kind."""
    return variant.dim + max(formulas.n_entries for formulas in variant.formulas())


@lru_cache(256)
def work_per_layer(variant: Variant) -> int:
    return table_rows(variant) + max(formulas.cost for formulas in variant.formulas())


def pack(runs: Sequence[Run]) -> Run:
    """Runs with one batch shape, as the parameters and the kind of one call."""
    if len(runs) == 1:
        return runs[0]
    groups: dict[str, list[Tensor]] = {}
    for layers, kind in runs:
        groups.setdefault(kind, []).append(layers)
    joined = [torch.cat(groups[kind], -2) for kind in sorted(groups)]
    if len(joined) == 1:
        return joined[0], runs[0][1]
    text = " ".join([f"{kind}*{int(layers.shape[-2])}" for layers, kind in runs])
    return torch.cat([layers.flatten(-2) for layers in joined], -1).unsqueeze(-2), text


class Layout:
    """The reading of a kind against the last two sizes of its parameters."""

    def __init__(self, text: str, dim: int, rows: int, columns: int) -> None:
        words = [word.partition("*") for word in text.split()]
        self.runs = [(kind, int(count) if count else rows) for kind, _, count in words]
        names = sorted({kind for kind, _ in self.runs})
        if not names or not KINDS.keys() >= set(names) or min(n for _, n in self.runs) < 1:
            raise ValueError(f"no fused layer is of kind {text!r}")
        self._lengths = [[n for kind, n in self.runs if kind == name] for name in names]
        self.counts = [sum(lengths) for lengths in self._lengths]
        self.dim, self.layers, self.numbers = dim, sum(self.counts), rows * columns
        for bins in range(2, limits.BINS + 1):
            self.kinds = tuple((name, KINDS[name].n_shape(bins)) for name in names)
            self.sizes = [c * (dim + n) for c, (_, n) in zip(self.counts, self.kinds, strict=True)]
            if sum(self.sizes) == self.numbers:
                break
        else:
            raise ValueError(
                f"no fused layer of kind {text!r} has {columns - dim} shape parameters"
            )
        self.starts = [0, *accumulate(self.sizes[:-1])]

    def variant(self, itemsize: int, to_uniform: bool, shared: bool) -> Variant:
        return Variant(self.kinds, self.dim, itemsize, to_uniform, shared)

    def by_kind(self, parameters: Tensor) -> list[Tensor]:
        """A view of all layers of each of `kinds`."""
        groups = zip(
            parameters.flatten(-2).split_with_sizes(self.sizes, -1), self.counts, strict=True
        )
        return [group.unflatten(-1, (count, -1)) for group, count in groups]

    def unpack(self, parameters: Tensor) -> list[Tensor]:
        """The inverse of `pack`: a view for each of `runs`."""
        if len(self.runs) == 1:
            return [parameters]
        groups = zip(self.by_kind(parameters), self._lengths, strict=True)
        parts = [iter(group.split_with_sizes(lengths, -2)) for group, lengths in groups]
        return [next(parts[code]) for code, _, _ in self._places]

    def order(self, device: torch.device) -> Tensor:
        """For each layer, the number of its kind and its rank within that kind."""
        if len(self.kinds) == 1:  # such a kernel does not read it
            return torch.empty(1, dtype=torch.int32, device=device)
        return computed_constants(_order, self._places, device, torch.int32)

    @cached_property
    def _places(self) -> tuple[tuple[int, int, int], ...]:
        """For each run, the number of its kind, the rank of its first layer and its length."""
        names, seen, places = [name for name, _ in self.kinds], [0] * len(self.kinds), []
        for kind, count in self.runs:
            code = names.index(kind)
            places.append((code, seen[code], count))
            seen[code] += count
        return tuple(places)


def _order(places: Sequence[tuple[int, int, int]]) -> list[tuple[int, int]]:
    return [(code, first + k) for code, first, count in places for k in range(count)]


layout_of = lru_cache(1024)(Layout)


class LocalVariant(NamedTuple):
    """All that the Triton kernels are compiled for. Passes and grids are not among it."""

    itemsize: int
    to_uniform: bool
    deterministic: bool

    def __str__(self) -> str:
        way = "to" if self.to_uniform else "from"
        mode = ", deterministic" if self.deterministic else ""
        return f"local, dim 3, float{8 * self.itemsize}, {way} the uniform{mode}"


def grid_tensors(
    layout: LocalLayout, dtype: torch.dtype, device: torch.device
) -> tuple[Tensor, Tensor]:
    """The entries and the first cap of each pass."""
    return (
        computed_constants(_entries, layout, device, dtype),
        computed_constants(_starts, layout, device, torch.int32),
    )


def _entries(layout: LocalLayout) -> tuple[tuple[float, ...], ...]:
    return local_grids(*layout).entries


def _starts(layout: LocalLayout) -> tuple[int, ...]:
    return local_grids(*layout).starts
