"""From a kernel's source to its run: on a GPU, or for CPU tensors in Triton's interpreter."""

import hashlib
import linecache
import threading
from collections.abc import Callable, Hashable, Sequence
from functools import cache
from inspect import signature
from typing import Any

import numpy as np
import torch
import triton
import triton.language as tl
from torch import Tensor

from torchsphere.fused.gpu.vectors import tiling_on

Writer = Callable[[Any, int], str]
"""A kernel's source, from a variant and the points of a block."""

_interpreting = threading.Lock()  # the interpreter patches `tl` while it runs


class TritonRun:
    """One call of an op."""

    def __init__(self, x: Tensor, parameters: Tensor) -> None:
        self.x, self.parameters = x.contiguous(), parameters.contiguous()
        self.tiling = tiling_on(x.device, x.shape[-1])

    def launch(
        self,
        write: Writer,
        variant: Hashable,
        programs: int,
        sizes: Sequence[int],
        arrays: Sequence[Tensor],
    ) -> None:
        """The arrays must be contiguous and on the points' device."""
        if self.x.is_cpu:
            self.launch_on_cpu(write, variant, programs, (*sizes, *arrays))
        else:
            with torch.cuda.device(self.x.device):
                self.launch_compiled(write, variant, programs, (*sizes, *arrays))

    def launch_compiled(
        self, write: Writer, variant: Hashable, programs: int, arguments: Sequence[int | Tensor]
    ) -> None:
        kernel = compiled(write, variant, self.tiling.block)
        kernel[(programs,)](*arguments, num_warps=self.tiling.warps)

    def launch_on_cpu(
        self, write: Writer, variant: Hashable, programs: int, arguments: Sequence[int | Tensor]
    ) -> None:
        # As on a GPU, an overflow or a NaN is a value and no warning.
        with _interpreting, np.errstate(all="ignore"):
            _interpreted(write, variant, self.tiling.block)[(programs,)](*arguments)


@cache
def compiled(write: Writer, variant: Hashable, block: int) -> Any:
    """No size or alignment gets code of its own, so the kernel that was checked is the one run."""
    function = _define(write(variant, block))
    return triton.JITFunction(function, do_not_specialize=list(signature(function).parameters))


@cache
def _interpreted(write: Writer, variant: Hashable, block: int) -> Any:
    from triton.runtime.interpreter import InterpretedFunction

    return InterpretedFunction(_define(write(variant, block)))


def _define(source: str) -> Callable[..., None]:
    # Triton reads a function's source through `inspect`, which finds it here without a file.
    filename = f"<torchsphere {hashlib.sha256(source.encode()).hexdigest()[:16]}>"
    linecache.cache[filename] = (len(source), None, source.splitlines(keepends=True), filename)
    # `tl.sum` itself could be interpreted only if TRITON_INTERPRET was set before its import.
    names = {"__name__": __name__, "tl": tl, "add": tl.standard._sum_combine}
    defined: dict[str, Any] = {}
    exec(compile(source, filename, "exec"), names, defined)
    (function,) = defined.values()
    return function
