"""CUDA tensors without a device: they have shapes, dtypes and a device, but no values."""

from contextlib import contextmanager

import torch
from torch._subclasses.fake_tensor import FakeTensorMode
from torch.overrides import TorchFunctionMode


def _index(tensor, index):
    index = index if isinstance(index, tuple) else (index,)
    axis = 0
    for position, item in enumerate(index):
        if item is Ellipsis:
            axis = tensor.ndim - sum(later is not None for later in index[position + 1 :])
        elif item is None:
            tensor, axis = tensor.unsqueeze(axis), axis + 1
        elif isinstance(item, slice):
            tensor = torch.ops.aten.slice(tensor, axis, item.start, item.stop, item.step or 1)
            axis += 1
        elif isinstance(item, int):
            tensor = tensor.select(axis, item)
        else:
            tensor, axis = torch.ops.aten.index(tensor, [None] * axis + [item]), axis + 1
    return tensor


def _to(tensor, *args, **kwargs):
    """Torch 2.6 asks for the backend when a tensor goes to MPS."""
    if len(args) == 1 and isinstance(args[0], torch.device) and args[0].type == "mps":
        return torch.ops.aten._to_copy(tensor, device=args[0])
    return torch._C.TensorBase.to(tensor, *args, **kwargs)


class _WithoutDeviceGuards(TorchFunctionMode):
    """A CPU build refuses these few methods on CUDA tensors, but not the operators behind them."""

    replacements = {
        "__getitem__": _index,
        "__invert__": torch.bitwise_not,
        "to": _to,
        "contiguous": lambda tensor: tensor.clone(memory_format=torch.contiguous_format),
    }

    def __torch_function__(self, func, types, args=(), kwargs=None):
        return self.replacements.get(func.__name__, func)(*args, **(kwargs or {}))


@contextmanager
def fake_cuda():
    """Within this, mixing devices raises, and so does anything that would wait for a value."""
    with FakeTensorMode(), _WithoutDeviceGuards():
        yield
