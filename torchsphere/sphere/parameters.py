"""Numbers, lists and tensors made into parameters of one dtype, device and dimension."""

from collections.abc import Mapping, Sequence
from typing import Any

import torch
from torch import Tensor
from torch.distributions.constraints import Constraint

from torchsphere.support.errors import InputError


def as_parameters(values: Mapping[str, Any]) -> dict[str, Tensor]:
    """Tensors of the widest dtype among `values`, and never less than float32."""
    arrays = {
        name: value if isinstance(value, Tensor) else torch.as_tensor(value)
        for name, value in values.items()
        if not isinstance(value, (int, float))
    }
    dtypes = [array.dtype for array in arrays.values() if array.is_floating_point()]
    wide = torch.float64 in (dtypes or [torch.get_default_dtype()])
    dtype = torch.float64 if wide else torch.float32
    devices = [value.device for value in values.values() if isinstance(value, Tensor)]
    device = devices[0] if devices else None

    def convert(value: Any) -> Tensor:
        if isinstance(value, Tensor):
            return value.to(device=device if value.ndim == 0 else None, dtype=dtype)
        if isinstance(value, (int, float)):
            return torch.full((), value, dtype=dtype, device=device)
        return torch.as_tensor(value, dtype=dtype, device=device)

    return {name: convert(value) for name, value in values.items()}


def widen(x: Tensor) -> Tensor:
    """x in float64. Apple's MPS has no such dtype, so from there it moves to the CPU."""
    return (x.cpu() if x.device.type == "mps" else x).double()


def narrow(x: Tensor, like: Tensor, dtype: torch.dtype | None = None) -> Tensor:
    """A result from `widen`ed tensors, back on the device of `like` and by default in its dtype."""
    # In two steps, so that the gradient does not meet float64 on MPS either.
    return x.to(like.dtype if dtype is None else dtype).to(like.device)


def same_shape(shape: Sequence[int], other: Sequence[int]) -> bool:
    """Tuples compare their entries before their lengths, which constrains an exported batch."""
    return len(shape) == len(other) and tuple(shape) == tuple(other)


def joint_shape(shape: Sequence[int], other: Sequence[int]) -> torch.Size:
    """`torch.broadcast_shapes`, which is slow Python, with a short cut for the usual case."""
    short, long = (shape, other) if len(shape) < len(other) else (other, shape)
    if tuple(long[len(long) - len(short) :]) == tuple(short):
        return torch.Size(long)
    return torch.broadcast_shapes(shape, other)


def batch_shape_of(values: Mapping[str, Tensor], kinds: Mapping[str, Constraint]) -> torch.Size:
    """The broadcast shape of `values` without their event dimensions."""
    shapes = [value.shape[: value.ndim - kinds[name].event_dim] for name, value in values.items()]
    if all(same_shape(shape, shapes[0]) for shape in shapes):
        return shapes[0] if shapes else torch.Size()
    try:
        return torch.broadcast_shapes(*shapes)
    except RuntimeError:
        found = ", ".join(f"{name} {tuple(value.shape)}" for name, value in values.items())
        raise InputError(f"the shapes of the parameters do not broadcast: {found}") from None


def vector_length(name: str, value: Tensor) -> int:
    """The length of the vectors in `value`, which a sphere needs to be 2 or more."""
    if value.ndim == 0 or value.shape[-1] < 2:
        raise InputError(
            f"{name} must hold vectors of length 2 or more, but has shape {tuple(value.shape)}"
        )
    return value.shape[-1]


def require_event_shape(name: str, value: Tensor, *shape: int) -> None:
    """Raise unless the shape of `value` ends in `shape`."""
    if value.shape[-len(shape) :] != shape:
        wanted = ", ".join(str(size) for size in shape)
        raise InputError(f"{name} must have shape (..., {wanted}), not {tuple(value.shape)}")
