"""A saved model as the commands use it: on NumPy arrays, a bounded number of rows at a time."""

import warnings
from collections.abc import Sequence
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np
import torch

from torchsphere.data.coordinates import ANGLES
from torchsphere.errors import InputError
from torchsphere.storage import load_with_source, model_file

_BATCH_NUMBERS = 2**17
_CONDITIONAL_ROWS = 1024  # each has its own copy of the flow's parameters


class SavedModel:
    def __init__(self, path: Path) -> None:
        self.path = model_file(path)
        self._model: Any  # only a conditional model is called with a context
        self._model, self.source = load_with_source(self.path)
        self.dim, self.context = self._model.dim, self._model.context
        rows = _BATCH_NUMBERS // self.dim
        self.batch_rows = min(rows, _CONDITIONAL_ROWS) if self.context else rows
        self.dtype = np.float64 if self._model.dtype == torch.float64 else np.float32

    def context_columns(self, given: str | None) -> Sequence[str | int]:
        """The columns that the user names, or else those of the training data."""
        columns = [c.strip() for c in given.split(",")] if given else self.source.context_columns
        if len(columns) != self.context:
            raise InputError(
                f"{self.path} takes {self.context} context columns: set --context-columns"
                if self.context
                else f"{self.path} takes no context"
            )
        return columns

    def require_match(self, name: str, coordinates: str, dim: int) -> None:
        if dim != self.dim:
            raise InputError(f"{name} holds vectors of length {dim}, but the model's is {self.dim}")
        trained = self.source.coordinates
        if coordinates != trained and coordinates in ANGLES and trained in ANGLES:
            warnings.warn(
                f"{name} holds {coordinates}, but the model was trained on {trained}", stacklevel=2
            )

    @torch.no_grad()
    def law(self, context: np.ndarray) -> Any:
        return self._model(self._tensor(context)) if self.context else self._unconditional

    @torch.no_grad()
    def log_prob(self, points: np.ndarray, context: np.ndarray) -> np.ndarray:
        values = np.empty(len(points), self.dtype)
        for start in range(0, len(points), self.batch_rows):
            rows = slice(start, start + self.batch_rows)
            values[rows] = self._array(self.law(context[rows]).log_prob(self._tensor(points[rows])))
        return values

    @torch.no_grad()
    def sample(self, context: np.ndarray) -> np.ndarray:
        """One point for each row of the context, which may have no columns."""
        return self._array(self.law(context).sample(() if self.context else (len(context),)))

    @cached_property
    def _unconditional(self) -> Any:
        return self._model()

    def _tensor(self, array: np.ndarray) -> torch.Tensor:
        return torch.from_numpy(array).to(self._model.dtype)

    def _array(self, result: torch.Tensor) -> np.ndarray:
        if result.isnan().any():
            advice = ": is the context far from that of training?" if self.context else ""
            raise InputError(f"{self.path} gives values that are not numbers{advice}")
        return result.double().numpy()
