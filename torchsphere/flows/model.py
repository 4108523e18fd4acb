"""What flows, mixtures and kernel estimates share."""

from itertools import chain
from typing import Any

import torch
from torch import Tensor, nn

from torchsphere import limits


class SphereModel(nn.Module):
    """A module that gives a distribution on the sphere when called."""

    def __init__(self, dim: int, context: int = 0) -> None:
        super().__init__()
        self.dim = limits.require_count("dim", dim, 2, limits.DIM)
        self.context = limits.require_count("context", context, 0, limits.WIDTH)

    @property
    def dtype(self) -> torch.dtype:
        return self._some_tensor().dtype

    def _some_tensor(self) -> Tensor:
        return next(chain(self.parameters(), self.buffers()))

    def architecture(self) -> dict[str, Any]:
        """The kind and the arguments that rebuild this model, as plain data."""
        raise NotImplementedError

    def _start(self, points: Tensor, context: Tensor | None) -> None:
        """Before gradient descent, place the parameters where the data are."""

    def _finish(self, points: Tensor, validation: Tensor) -> None:
        """After gradient descent, fit the parts that it does not train: kernel estimates."""
