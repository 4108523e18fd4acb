"""What a layer of a flow is, and the short ways to write layers or a mixture's components."""

import inspect
from collections.abc import Collection, Mapping
from typing import Any, NamedTuple, Self

import torch
from torch import Tensor
from torch.distributions import Transform

from torchsphere.nn.module import Module, tensors_of
from torchsphere.support import limits
from torchsphere.support.errors import InputError, unknown
from torchsphere.transforms.base import Chain, SphereTransform, _Inverse
from torchsphere.transforms.checked import Checked

Block = str | tuple[str, int] | Mapping[str, Any]
"""`"vmf"`, `("vmf", 3)`, `{"vmf": 3}`, or with options, `{"spline": 8, "shared": True}`."""


class Entry(NamedTuple):
    """A block as it was written."""

    kind: str
    layers: int
    options: dict[str, Any]


class Layer(Module):
    """The base class of a flow's layers: a module that gives a transform when it is called.

    The transform leads from the base to the data, and its log-determinant is by surface measure.
    A subclass defines `forward`, and may define `initialize` and the attributes below. It then
    works in any network and in `SphereFlow`. Test it with `check_layer`, and to save it, see
    `register_layer`. `reset_parameters` takes its values from a new layer of the same arguments.

    Attributes:
        n_offsets: how many numbers `forward` takes from each example, in a conditional flow.
        shared: set it to withhold those numbers, so that all examples meet the same layer.
        odd: whether T(−x) = −T(x), as an antipodal flow needs.

    Example:
        >>> class Pull(ts.nn.Layer):
        ...     def __init__(self):
        ...         super().__init__()
        ...         self.shift = torch.nn.Parameter(torch.zeros(3))
        ...
        ...     def forward(self, offsets=None):
        ...         return ts.ConformalMap(self.shift / (1 + self.shift.square().sum()).sqrt())
        >>> flow = ts.SphereFlow(3, [ts.nn.Spline(3, 8), Pull()])
        >>> flow().sample((5,)).shape
        torch.Size([5, 3])
    """

    n_offsets: Any = 0
    shared = False
    odd = False
    _given: tuple[tuple[Any, ...], dict[str, Any]] = ((), {})

    def __new__(cls, *args: Any, **kwargs: Any) -> Self:
        layer = super().__new__(cls)
        layer.__dict__["_given"] = (args, kwargs)
        return layer

    def forward(self, offsets: Tensor | None = None) -> Transform:
        """Return the transform. With `offsets` of shape `[..., n_offsets]` it is a batch."""
        raise NotImplementedError(f"{type(self).__name__} must define forward")

    def initialize(self, points: Tensor) -> None:
        """Place the parameters for training on `[n, dim]` points. By default it does nothing."""

    def arguments(self) -> dict[str, Any]:
        """Return the arguments that rebuild this layer: by default, those it was built with."""
        return named_arguments(type(self), *self._given)

    def _own_tensors(self) -> dict[str, Tensor]:
        return tensors_of(self)

    def _first_values(self) -> dict[str, Tensor]:
        return tensors_of(type(self)(**own_arguments(self)))


def named_arguments(cls: type, args: tuple[Any, ...], kwargs: dict[str, Any]) -> dict[str, Any]:
    """Return the arguments of a call of `cls` by their names."""
    given = inspect.signature(cls.__init__).bind(None, *args, **kwargs)  # type: ignore[misc]
    named = dict(list(given.arguments.items())[1:])
    for name, parameter in given.signature.parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            named |= named.pop(name, {})
    return named


def own_arguments(layer: Layer) -> dict[str, Any]:
    """A subclass's own constructor may take other arguments than its parent describes."""
    owner = next(cls for cls in type(layer).__mro__ if vars(cls).keys() & {"__init__", "arguments"})
    return vars(owner).get("arguments", Layer.arguments)(layer)


def transform_of(layer: Layer, offsets: Tensor | None = None) -> SphereTransform:
    """Call a layer. A transform that is not one of ours comes with checks of its results."""
    transform, name = layer(offsets), type(layer).__name__
    if not isinstance(transform, Transform):
        raise InputError(f"{name}.forward must return a Transform, not {type(transform).__name__}")
    if _is_ours(transform):
        return transform  # type: ignore[return-value]
    return Checked(Chain([transform]), name, () if offsets is None else offsets.shape[:-1])


def _is_ours(transform: Transform) -> bool:
    if isinstance(transform, _Inverse):
        return _is_ours(transform.transform)
    return type(transform).__module__.startswith("torchsphere.")


def require_dim(dim: object) -> int:
    return limits.require_count("dim", dim, 2, limits.DIM)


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
        advice = "; a layer of your own needs ts.register_layer" if what == "layer" else ""
        raise InputError(f"{unknown(what, name, choices)}{advice}")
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
