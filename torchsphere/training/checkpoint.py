"""Everything needed to continue a descent exactly."""

from collections.abc import Iterator, Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torchsphere.errors import InputError
from torchsphere.schema import validated
from torchsphere.tensor_files import read_tensor_file, write_tensor_file
from torchsphere.training.descent import Descent, Progress


def _tensors(descent: Descent) -> dict[str, Tensor]:
    groups: dict[str, Mapping[str, Tensor]] = {
        "model": descent.parameters,
        "best": descent.best,
        "optimizer": descent.optimizer.state,
    }
    return {f"{group}/{n}": t for group, tensors in groups.items() for n, t in tensors.items()}


def save_checkpoint(path: Path, descent: Descent, recipe: Mapping[str, Any]) -> None:
    header = {"recipe": recipe, "progress": asdict(descent.progress)}
    write_tensor_file(path, "checkpoint", header, _tensors(descent))


@torch.no_grad()
def load_checkpoint(path: Path, descent: Descent, recipe: Mapping[str, Any]) -> None:
    header, stored = read_tensor_file(path, "checkpoint")
    for key, before, now in _differences(header.get("recipe"), recipe):
        if key == "data_fingerprint":
            raise InputError(f"cannot resume from {path}: the data have changed since")
        raise InputError(f"cannot resume from {path}: {key} was {before!r} and is now {now!r}")
    tensors = _tensors(descent)
    if {n: t.shape for n, t in stored.items()} != {n: t.shape for n, t in tensors.items()}:
        raise InputError(f"{path} does not hold the tensors of this model")
    descent.progress = validated(Progress, header.get("progress"), str(path))
    for name, tensor in tensors.items():
        tensor.copy_(stored[name])


def _differences(before: Any, now: Any, key: str = "") -> Iterator[tuple[str, Any, Any]]:
    """Only stored keys count, so that a checkpoint outlives the arrival of new ones."""
    if isinstance(before, dict) and isinstance(now, Mapping):
        for name, value in before.items():
            yield from _differences(value, now.get(name), f"{key}.{name}" if key else name)
    elif before != now:
        yield key, before, now
