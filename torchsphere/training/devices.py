"""Choosing the device of a run."""

import os

import torch

from torchsphere.fused.paths import path_of
from torchsphere.support.errors import InputError

# Below it a step is mostly the layers' kernels; above it, products of matrices.
_WIDE = 16


def choose_device(name: str, dtype: torch.dtype, numbers: int) -> torch.device:
    """`numbers` is how many a row has, with its context."""
    kind, _, index = name.partition(":")
    if name != "auto" and (kind not in ("cpu", "cuda") or (index and not index.isdigit())):
        raise InputError(f"device: expected auto, cpu, cuda or cuda:N, got {name!r}")
    gpus = 0 if kind == "cpu" else torch.cuda.device_count()
    if kind == "cuda" and int(index or 0) >= gpus:
        raise InputError(f"device: torch finds no {name} here; use device=cpu")
    if not gpus:
        return torch.device("cpu")
    if int(os.environ.get("WORLD_SIZE", 1)) > 1:
        return _own_gpu(gpus)  # all processes must choose alike, so none tries its kernels first
    if kind == "cuda":
        return torch.device(name)
    # The CPU's kernels take one call where a GPU's plain path takes a hundred for each layer.
    faster = numbers >= _WIDE or not path_of("cpu").is_fused or path_of("cuda", dtype).is_fused
    return torch.device("cuda" if faster else "cpu")


def compiles_by_default(device: torch.device, dtype: torch.dtype, dim: int) -> bool:
    return device.type == "cuda" and not path_of(device, dtype, dim).is_fused


def _own_gpu(gpus: int) -> torch.device:
    rank = int(os.environ.get("LOCAL_RANK", 0))
    ranks = max(rank + 1, int(os.environ.get("LOCAL_WORLD_SIZE", 0)))
    if ranks > gpus:
        raise InputError(
            f"{ranks} processes on this machine need a GPU each, and torch finds {gpus}: "
            f"use --nproc-per-node={gpus}, or device=cpu"
        )
    return torch.device("cuda", rank)
