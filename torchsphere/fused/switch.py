"""Whether a call takes the CPU kernels, the Triton kernels or the plain path."""

from collections.abc import Hashable
from typing import Literal

import torch
from torch import Tensor

from torchsphere.special.roots import in_forward_mode
from torchsphere.support.errors import InputError

LONGEST_TRITON_VECTOR = 4096
"""A program holds a whole point in its registers."""

refusals: dict[tuple[str, Hashable], str] = {}
"""Why Triton failed, by device and variant. The variant None stands for all of a device."""

_mode: bool | Literal["triton"] = True


class set_fused:
    """Turn the fused kernels on or off for all threads, as a call or as a context manager.

    A fused kernel is compiled code that evaluates many layers of a flow at once. Without it the
    same formulas run as ordinary torch operations, as they always do under `torch.func`, for
    higher derivatives, and on devices other than the CPU and CUDA.

    Args:
        enabled: Whether to use the kernels, which are on at first. With `"triton"`, CPU tensors
            too use the GPU's kernels, in Triton's interpreter. That is slow, and meant for tests.

    Example:
        >>> flow = ts.SphereFlow(dim=3, layers=2)
        >>> with ts.set_fused(False):
        ...     flow().log_prob(torch.eye(3)).shape
        torch.Size([3])
    """

    def __init__(self, enabled: bool | Literal["triton"]) -> None:
        global _mode
        if isinstance(enabled, str) and enabled != "triton":
            raise InputError(f'set_fused takes True, False or "triton", not {enabled!r}')
        self._previous, _mode = _mode, enabled

    def __enter__(self) -> None:
        pass

    def __exit__(self, *exception: object) -> None:
        set_fused(self._previous)


def takes_triton(device: torch.device) -> bool:
    """Whether the kernels for a device are Triton's."""
    return device.type == "cuda" or (device.type == "cpu" and _mode == "triton")


def obstacle(device: torch.device, dim: int) -> str | None:
    """Why a device takes the plain path, as far as that is known without trying a kernel."""
    if not _mode:
        return "the fused kernels are switched off"
    if not takes_triton(device):
        return None if device.type == "cpu" else f"there are no kernels for {device.type}"
    if dim > LONGEST_TRITON_VECTOR:
        return f"the Triton kernels stop at dim {LONGEST_TRITON_VECTOR}"
    return refusals.get((str(device), None))


def can_fuse(x: Tensor, *parameters: Tensor) -> bool:
    return (
        obstacle(x.device, x.shape[-1]) is None
        and all(tensor.device == x.device and 0 not in tensor.shape for tensor in (x, *parameters))
        and not torch._C._are_functorch_transforms_active()
        and not in_forward_mode()
        and not is_exporting_to_onnx()
    )


def can_fuse_on_cpu(x: Tensor, *parameters: Tensor) -> bool:
    """For an op that has no Triton kernel."""
    return x.is_cpu and can_fuse(x, *parameters)


def is_exporting_to_onnx() -> bool:
    is_tracing = torch.compiler.is_compiling() or torch.jit.is_tracing()
    return is_tracing and torch.onnx.is_in_onnx_export()
