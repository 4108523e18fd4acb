"""Asking any one model, of any dtype and device, for float64 densities and repeatable draws."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext

import numpy as np
import torch
from numpy.typing import ArrayLike
from torch import Tensor
from torch.distributions import Distribution

from torchsphere.sphere.constraints import require, sphere
from torchsphere.sphere.geometry import normalize
from torchsphere.sphere.sampling import seeded
from torchsphere.support.errors import InputError

LawLike = Distribution | Callable[[], Distribution]
"""A distribution, or a flow or fit that gives one when called."""

_CHUNK_NUMBERS = 2**16


@contextmanager
def on_cpu() -> Iterator[None]:
    """Make new tensors on the CPU, whatever the default device."""
    # A device context slows every operation, so there is none unless it is needed.
    with nullcontext() if torch.empty(0).is_cpu else torch.device("cpu"):
        yield


def unit_vectors(points: Tensor | ArrayLike, dim: int | None, name: str = "points") -> Tensor:
    """`points` as a float64 tensor of shape `[n, dim]` on the CPU, or a clear error."""
    try:
        x = points.detach() if isinstance(points, Tensor) else torch.tensor(_array(points))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, not {type(points).__name__}") from None
    x = torch.atleast_2d(x.to("cpu", torch.float64))
    if x.ndim != 2 or len(x) == 0 or x.shape[1] < 2 or dim not in (None, x.shape[1]):
        raise InputError(f"{name} must have shape (n, {dim or 'dim'}), not {tuple(x.shape)}")
    require(name, x, sphere)
    return normalize(x)


def _array(values: ArrayLike) -> np.ndarray:
    # A copy, since torch refuses arrays with negative strides.
    return np.array(values, dtype=np.float64)


class Evaluator:
    """One distribution, or a batch of one, evaluated without gradients and a chunk at a time."""

    @torch.no_grad()
    def __init__(self, model: LawLike) -> None:
        law = model() if callable(model) and not isinstance(model, Distribution) else model
        if not isinstance(law, Distribution) or len(law.event_shape) != 1:
            raise InputError(f"expected a distribution on the sphere, not {type(law).__name__}")
        if law.batch_shape not in ((), (1,)):
            shape = tuple(law.batch_shape)
            raise InputError(f"expected one distribution, not a batch of shape {shape}")
        self.law, self.dim = law, law.event_shape[0]
        self._rows = max(1, _CHUNK_NUMBERS // self.dim)
        with seeded(0):
            self._like = law.sample(torch.Size([1]))

    @torch.no_grad()
    def apply(self, function: Callable[[Tensor], Tensor], x: Tensor) -> Tensor:
        """A function of the distribution's own points, from and to float64 on the CPU."""
        parts = [function(rows.to(self._like)) for rows in x.split(self._rows)]
        result = torch.cat(parts).to("cpu", torch.float64)
        if result.isnan().any():
            raise InputError("the distribution gives NaN at some points: check its parameters")
        return result

    def log_prob(self, x: Tensor) -> Tensor:
        return self.apply(self.law.log_prob, x)

    @torch.no_grad()
    def sample(self, count: int) -> Tensor:
        sizes = [min(self._rows, count - done) for done in range(0, count, self._rows)]
        x = torch.cat([self.law.sample(torch.Size([size])) for size in sizes]).flatten(0, -2)
        if not x.isfinite().all():
            raise InputError("the distribution's samples are not finite: check its parameters")
        return normalize(x.to("cpu", torch.float64))
