"""Whether a call takes the fused kernels or the plain path."""

import torch
from torch import Tensor

from torchsphere.special.roots import in_forward_mode

_enabled = True


class set_fused:
    """Allow or forbid the fused CPU kernels, in all threads. Also a context manager.

    With `set_fused(False)` everything takes the plain torch path, as other devices, `torch.func`
    and higher derivatives always do.
    """

    def __init__(self, enabled: bool) -> None:
        global _enabled
        self._previous, _enabled = _enabled, enabled

    def __enter__(self) -> None:
        pass

    def __exit__(self, *exception: object) -> None:
        set_fused(self._previous)


def can_fuse(*tensors: Tensor) -> bool:
    return (
        _enabled
        and all(tensor.is_cpu and 0 not in tensor.shape for tensor in tensors)
        and not torch._C._are_functorch_transforms_active()
        and not in_forward_mode()
        and not _is_exporting_to_onnx()
    )


def _is_exporting_to_onnx() -> bool:
    is_tracing = torch.compiler.is_compiling() or torch.jit.is_tracing()
    return is_tracing and torch.onnx.is_in_onnx_export()
