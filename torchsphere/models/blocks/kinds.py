"""The kinds of block: how each is built from what a user writes, and written back."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from torchsphere.layers.kinds import KINDS
from torchsphere.models.antipodal import OddSplines
from torchsphere.models.blocks.base import (
    Block,
    Entry,
    Sizes,
    read_block,
    require_flag,
    require_options,
)
from torchsphere.models.blocks.coupling import Couplings
from torchsphere.models.blocks.dense import Dense
from torchsphere.models.blocks.local import Local
from torchsphere.models.blocks.scaling import Scaling
from torchsphere.models.blocks.stack import Stack, identity_layers
from torchsphere.support import limits
from torchsphere.support.errors import InputError


@dataclass(frozen=True)
class BlockKind:
    build: Callable[..., Any]
    """`(count, sizes, **options)` to a `FlowBlock` that starts at or near the identity."""
    describe: Callable[[Any], dict[str, Any]]
    """The block as a user would write it, in plain data: `{kind: count, **options}`."""
    options: tuple[str, ...] = ()
    merges: bool = False
    """Whether equal neighbours become one block, which takes one call of a kernel."""
    single: bool = False
    """Whether a block is one layer, so that a count repeats it."""
    odd: bool = False
    """Whether it builds an odd map when `sizes.antipodal` asks for one."""


_ODD_LAYERS = ("spline", "acg", *(f"cardioid-{order}" for order in (2, 4, 6, 8)))


def _stack(kind: str, count: int, sizes: Sizes) -> Stack:
    if kind == "spline" and sizes.antipodal:
        return OddSplines(count, sizes)
    return Stack(kind, identity_layers(kind, count, sizes.dim, sizes.bins), sizes.dim)


BLOCK_KINDS = {
    **{
        kind: BlockKind(
            partial(_stack, kind),
            lambda b: {b.kind: len(b.layers)},
            merges=True,
            odd=kind in _ODD_LAYERS,
        )
        for kind in KINDS
    },
    "local": BlockKind(Local.build, Local.describe, options=("grid",)),
    "scaling": BlockKind(Scaling.build, Scaling.describe, single=True, odd=True),
    "dense": BlockKind(Dense.build, Dense.describe, single=True, odd=True),
    "coupling": BlockKind(Couplings, Couplings.describe, ("hidden", "dense"), odd=True),
}


def read_layers(
    layers: int | Block | Sequence[Block], dim: int, antipodal: bool = False
) -> list[Entry]:
    """An entry for each block, from the base to the data."""
    written: Sequence[object]
    if isinstance(layers, str | Mapping):
        written = [layers]
    elif isinstance(layers, Sequence):
        written = layers
    else:
        limits.require_count("layers", layers, 1, limits.LAYERS)
        outer = ["scaling"] if antipodal else ["scaling", "cauchy"]
        written = [("spline", layers), *(outer if dim > 3 else [])]
    entries: list[Entry] = []
    for block in written:
        name, count, options = entry = read_block(block, "layer", BLOCK_KINDS)
        kind = BLOCK_KINDS[name]
        require_options(entry, [*kind.options, "shared"])
        require_flag("shared", options.setdefault("shared", False))
        if antipodal and not kind.odd:
            odd = ", ".join(other for other in BLOCK_KINDS if BLOCK_KINDS[other].odd)
            raise InputError(f"an antipodal flow needs odd layers, and {name!r} is not: use {odd}")
        if kind.merges and entries and (entries[-1].kind, entries[-1].options) == (name, options):
            entries[-1] = Entry(name, entries[-1].layers + count, options)
        elif kind.single:
            entries += [Entry(name, 1, options)] * min(count, limits.BLOCKS + 1 - len(entries))
        else:
            entries.append(entry)
    limits.require_count("the number of layers", sum(e.layers for e in entries), 1, limits.LAYERS)
    limits.require_count("the number of runs of layers", len(entries), 1, limits.BLOCKS)
    return entries


def build_block(entry: Entry, sizes: Sizes) -> Any:
    options = dict(entry.options)
    shared = options.pop("shared")
    block = BLOCK_KINDS[entry.kind].build(entry.layers, sizes, **options)
    block.shared = shared
    return block


def describe_block(block: Any) -> Block:
    kind = BLOCK_KINDS[block.kind]
    written = kind.describe(block) | ({"shared": True} if _is_shared(block) else {})
    return block.kind if kind.single and len(written) == 1 else written


def offsets_taken(block: Any) -> int:
    return 0 if _is_shared(block) else block.n_offsets


def _is_shared(block: Any) -> bool:
    return getattr(block, "shared", False)
