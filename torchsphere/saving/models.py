"""Saving and loading models. Loading executes nothing from the file."""

from os import PathLike
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from torchsphere.data.provenance import Source
from torchsphere.inference.result import FitResult
from torchsphere.models.base import SphereModel
from torchsphere.models.specs import ModelSpec, outline
from torchsphere.saving.tensor_files import read_tensor_file, write_tensor_file
from torchsphere.support.errors import InputError
from torchsphere.support.schema import Section, validated

MODEL_FILE = "model.safetensors"  # in a run's folder


class _Header(Section):
    dim: int
    context: int
    architecture: dict[str, Any]
    source: Source


def save(model: SphereModel | FitResult, path: str | PathLike[str]) -> None:
    """Write a flow, product, mixture, kernel estimate or fit to a safetensors file, atomically."""
    save_with_source(model, path, Source())


def load(path: str | PathLike[str]) -> Any:
    """The model in a file or in a run's folder, on the CPU, in its own dtype."""
    return load_with_source(model_file(Path(path)))[0]


def model_file(path: Path) -> Path:
    return path / MODEL_FILE if path.is_dir() else path


def save_with_source(
    model: SphereModel | FitResult, path: str | PathLike[str], source: Source
) -> None:
    if not isinstance(model, SphereModel | FitResult):
        raise InputError(
            f"cannot save a {type(model).__name__}: give a flow, mixture, kernel estimate or fit"
        )
    tensors = model.state_dict()
    _require_finite(tensors)
    header = _Header(
        dim=model.dim, context=model.context, architecture=model.architecture(), source=source
    )
    values = header.model_dump(mode="json") | {"source": source.stored()}
    write_tensor_file(Path(path), "model", values, tensors)


def load_with_source(path: str | PathLike[str]) -> tuple[SphereModel | FitResult, Source]:
    values, tensors = read_tensor_file(Path(path), "model")
    try:
        header = validated(_Header, values, "header")
        if header.architecture.get("kind") == "fit":
            return FitResult.restore(header.architecture, tensors), header.source
        _require_finite(tensors)
        spec = validated(ModelSpec, header.architecture, "architecture")
        model = outline(spec, header.dim, header.context)
        model.load_state_dict(tensors, assign=True)
    except (InputError, RuntimeError, TypeError) as error:
        raise InputError(f"{path} is not a valid model: {' '.join(str(error).split())}") from None
    return model, header.source


def _require_finite(tensors: dict[str, Tensor]) -> None:
    for name, tensor in tensors.items():
        if not torch.isfinite(tensor).all():
            raise InputError(f"the model's {name} is not finite")
