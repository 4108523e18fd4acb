"""What some code would ask of a GPU, counted on CPU tensors under Triton's interpreter."""

from contextlib import contextmanager
from dataclasses import dataclass, field
from unittest.mock import patch

import torch
from torch.overrides import TorchFunctionMode
from torch.utils._python_dispatch import TorchDispatchMode, _disable_current_modes

import torchsphere as ts

_ALLOCATIONS = {"empty", "empty_like", "empty_strided", "new_empty", "_unsafe_view"}
_WAITS = {"_local_scalar_dense", "nonzero", "masked_select", "equal", "is_nonzero"}


@dataclass
class Counts:
    operations: list[str] = field(default_factory=list)
    """Triton launches, and torch's operators other than views and allocations."""
    waits: list[str] = field(default_factory=list)
    """Reads of a value, for which the host would wait."""
    uploads: int = 0
    """Tensors made from Python or NumPy data, which would be copied to the device."""


class _Operators(TorchDispatchMode):
    def __init__(self, counts):
        super().__init__()
        self.counts = counts

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        name = func.overloadpacket.__name__
        if func.namespace == "torchsphere":
            with self:
                return func.redispatch(torch._C.DispatchKeySet(torch._C.DispatchKey.CPU), *args)
        if name == "lift_fresh":
            self.counts.uploads += 1
        elif name in _WAITS:
            self.counts.waits.append(name)
        elif func.namespace == "aten" and not func.is_view and name not in _ALLOCATIONS:
            self.counts.operations.append(name)
        return func(*args, **(kwargs or {}))


class _Reads(TorchFunctionMode):
    """On the CPU these reach no operator."""

    def __init__(self, counts):
        super().__init__()
        self.counts = counts

    def __torch_function__(self, func, types, args=(), kwargs=None):
        if func.__name__ in ("tolist", "numpy", "cpu"):
            self.counts.waits.append(func.__name__)
        return func(*args, **(kwargs or {}))


@contextmanager
def device_operations():
    """Run the code once before, under `set_fused("triton")`: a first use checks and copies."""
    from torchsphere.fused.gpu.launch import TritonRun

    counts, launch = Counts(), TritonRun.launch

    def counted(run, write, *arguments):
        counts.operations.append(write.__name__.replace("write_", "triton "))
        with _disable_current_modes(), torch._C.DisableTorchFunction():
            launch(run, write, *arguments)

    launches = patch.object(TritonRun, "launch", counted)
    with ts.set_fused("triton"), launches, _Reads(counts), _Operators(counts):
        yield counts
