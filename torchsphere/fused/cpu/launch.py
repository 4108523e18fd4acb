"""Compiling a kernel on first use, and running its tasks on torch's threads."""

import ctypes
import os
import threading
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import Any

import torch
from torch import Tensor

from torchsphere.fused.cpu.compiler import compile_kernel

VECTOR_BYTES = 64
"""One AVX-512 register, or two or four narrower ones that hide each other's latency."""

_WORK_PER_TASK = 40_000  # in coordinates moved: below this, waking a thread costs more
# Our own threads sleep, and each needs the interpreter's lock to start and to finish.
_WORK_PER_POOLED_TASK = 50 * _WORK_PER_TASK
_Kernel = ctypes.CFUNCTYPE(None, ctypes.c_int64, ctypes.c_int64, ctypes.c_void_p)
_kernels: dict[tuple[Callable[[Any], str], Hashable], Any] = {}
_compiling = threading.Lock()


@cache
def _pool() -> ThreadPoolExecutor:
    """Stands in where torch does not lend its threads. It starts threads only as it needs them."""
    return ThreadPoolExecutor(os.cpu_count(), thread_name_prefix="torchsphere")


if hasattr(os, "register_at_fork"):
    # A child has none of the pool's threads, and would wait for them for ever.
    os.register_at_fork(after_in_child=_pool.cache_clear)
    os.register_at_fork(
        before=_compiling.acquire,
        after_in_parent=_compiling.release,
        after_in_child=_compiling.release,
    )


def task_count(work: int) -> int:
    least = _WORK_PER_POOLED_TASK if _torch_parallel_for() is None else _WORK_PER_TASK
    return max(1, min(torch.get_num_threads(), work // least))


def launch(
    write: Callable[[Any], str], variant: Hashable, tasks: int, arguments: Sequence[int | Tensor]
) -> None:
    """Run the kernel whose code is `write(variant)`. The tensors must be contiguous."""
    key = (write, variant)
    if key not in _kernels:
        with _compiling:
            if key not in _kernels:
                _kernels[key] = _Kernel(compile_kernel(write(variant)))
    kernel = _kernels[key]
    words = [a if isinstance(a, int) else a.data_ptr() for a in arguments]
    packed = (ctypes.c_int64 * len(words))(*words)

    if tasks == 1:
        kernel(0, 1, packed)
    elif (parallel_for := _torch_parallel_for()) is not None:
        if parallel_for(0, tasks, 1, kernel, packed):
            raise RuntimeError("torch could not run a kernel on its threads")
    else:
        _share_with_pool(kernel, tasks, packed, arguments)


def _share_with_pool(kernel: Any, tasks: int, packed: Any, arguments: object) -> None:
    # Each task holds the tensors, so that Ctrl-C in the caller cannot free memory under it.
    def run(task: int, _held: object) -> None:
        kernel(task, task + 1, packed)

    others = [_pool().submit(run, task, arguments) for task in range(1, tasks)]
    run(0, arguments)
    for other in others:
        other.result()


@cache
def _torch_parallel_for() -> Any:
    """The entry to torch's thread pool in its stable C interface, where this torch has one.

    Threads of our own would compete with torch's, which spin for a while after each operation.
    """
    function = getattr(ctypes.CDLL(torch._C.__file__), "torch_parallel_for", None)
    if function is not None:
        function.argtypes = [*[ctypes.c_int64] * 3, _Kernel, ctypes.c_void_p]
        function.restype = ctypes.c_int32
    return function
