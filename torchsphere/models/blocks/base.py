"""What a block of a flow is, and the short ways to write a stack or a mixture."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from torchsphere.support import limits
from torchsphere.support.errors import InputError, unknown
from torchsphere.transforms.base import SphereTransform

Block = str | tuple[str, int] | Mapping[str, Any]
"""`"vmf"`, `("vmf", 3)`, `{"vmf": 3}`, or with options, `{"spline": 8, "shared": True}`."""


class Entry(NamedTuple):
    """A block as it was written."""

    kind: str
    layers: int
    options: dict[str, Any]


class Sizes(NamedTuple):
    """What a flow tells each block that it builds."""

    dim: int
    context: int
    bins: int
    rank: int
    hidden: Sequence[int]
    antipodal: bool = False


class FlowBlock(nn.Module):
    """The parameters of some layers; calling it gives their map, from the base to the data.

    Saved models are first built on the meta device, so a constructor must work there, and what it
    draws at random must be a parameter or a buffer.
    """

    kind: str
    shared = False
    """Whether the flow withholds offsets, so that all examples meet the same layers."""

    @property
    def n_offsets(self) -> int:
        """How many numbers of each example the block can take."""
        return 0

    def forward(self, offsets: Tensor | None = None) -> SphereTransform:
        raise NotImplementedError

    def start(self, points: Tensor) -> None:
        """Before gradient descent, place the parameters where the data are."""


def working_dtype(*tensors: Tensor) -> torch.dtype:
    """The geometry is never computed in half precision."""
    return torch.float64 if any(t.dtype == torch.float64 for t in tensors) else torch.float32


def read_block(
    block: object, what: str, choices: Collection[str], automatic: Collection[str] = ()
) -> Entry:
    """The kinds in `automatic` may have the count "auto", which is read as 0."""
    options: dict[str, Any] = {}
    if isinstance(block, Mapping) and block:
        options = dict(block)
        name = next((key for key in options if key in choices), next(iter(options)))
        block = (name, options.pop(name))
    pair = (block, 1) if isinstance(block, str) else block
    if not (isinstance(pair, tuple | list) and len(pair) == 2 and isinstance(pair[0], str)):
        raise InputError(f"a {what} is a name, or a name with a count; got {block!r}")
    name, count = pair
    if name not in choices:
        raise unknown(what, name, choices)
    if isinstance(count, str) and count == "auto" and name in automatic:
        return Entry(name, 0, options)
    count = limits.require_count(f"the count of {name!r}", count, 1, limits.LAYERS)
    return Entry(name, count, options)


def read_widths(hidden: Any, least: int = 0) -> list[int]:
    if isinstance(hidden, str) or not isinstance(hidden, Collection):
        raise InputError(f"hidden must be a list of widths, got {hidden!r}")
    limits.require_count("the number of hidden layers", len(hidden), least, limits.BLOCKS)
    return [limits.require_count("a hidden width", n, 1, limits.WIDTH) for n in hidden]


def require_flag(name: str, value: object) -> bool:
    if not isinstance(value, bool):
        raise InputError(f"{name} must be true or false, got {value!r}")
    return value


def require_options(entry: Entry, names: Collection[str]) -> None:
    for name in entry.options:
        if name not in names:
            raise unknown(f"option of {entry.kind!r}", name, names)
