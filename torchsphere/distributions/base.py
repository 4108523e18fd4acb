"""What every law on the sphere shares."""

from collections.abc import Sequence
from typing import Any, Self

import torch
from pyro.distributions import TorchDistribution
from torch import Tensor

from torchsphere.distributions.estimates import estimated_moments
from torchsphere.sphere.constraints import require, should_validate, sphere
from torchsphere.sphere.geometry import normalize
from torchsphere.sphere.parameters import (
    as_parameters,
    batch_shape_of,
    require_event_shape,
    same_shape,
    vector_length,
)
from torchsphere.support.errors import InputError

_HALVES = (torch.float16, torch.bfloat16)


class SphericalDistribution(TorchDistribution):
    """Base class of the distributions of unit vectors. Densities are per unit of surface area."""

    arg_constraints: dict[str, Any] = {}
    support: Any = sphere

    def __init__(
        self,
        batch_shape: Sequence[int],
        event_shape: Sequence[int],
        validate_args: bool | None = None,
    ) -> None:
        # The checks are made here, where they can name the norm or the value at fault.
        super().__init__(torch.Size(batch_shape), torch.Size(event_shape), validate_args=False)
        self._validate_args = should_validate(validate_args)
        if self._validate_args:
            for name, constraint in self.arg_constraints.items():
                require(name, getattr(self, name), constraint)

    def _set_parameters(self, **values: Any) -> dict[str, Tensor]:
        """Set `values` as broadcast attributes, and return them as tensors not yet broadcast."""
        for name in values:
            if name not in self.arg_constraints:
                raise InputError(f"{type(self).__name__}.arg_constraints has no entry for {name}")
        given = as_parameters(values)
        vector_length("loc", given["loc"])
        for name, value in values.items():
            if self.arg_constraints[name] is sphere and getattr(value, "dtype", None) in _HALVES:
                given[name] = _restore_norm(given[name])
        self._broadcast(given, batch_shape_of(given, self.arg_constraints))
        return given

    def _broadcast(self, values: dict[str, Tensor], batch_shape: torch.Size) -> None:
        for name, value in values.items():
            shape = batch_shape + value.shape[value.ndim - self.arg_constraints[name].event_dim :]
            setattr(self, name, value if same_shape(value.shape, shape) else value.expand(shape))
        self._batch_shape = batch_shape

    def _copy(self) -> Self:
        new = object.__new__(type(self))
        for name, value in self.__dict__.items():
            setattr(new, name, value)
        return new

    @property
    def dim(self) -> int:
        """The length of the unit vectors, which is 3 on the ordinary sphere."""
        return self.event_shape[0]

    @property
    def mean(self) -> Tensor:
        """The mean vector, of norm at most 1. Without a formula, it is estimated from samples."""
        return estimated_moments(self)[0]

    @property
    def variance(self) -> Tensor:
        """The variance of each coordinate. Without a formula, it is estimated from samples."""
        return estimated_moments(self)[1]

    def expand(self, batch_shape: Sequence[int], _instance: Any = None) -> Self:
        new = self._copy()
        values = {name: getattr(self, name) for name in self.arg_constraints}
        new._broadcast(values, torch.Size(batch_shape))
        return new

    def rsample_and_log_prob(self, sample_shape: Sequence[int] = ()) -> tuple[Tensor, Tensor]:
        """Return a differentiable sample and its log-density."""
        x = self.rsample(torch.Size(sample_shape))
        return x, self.log_prob(x)

    def _project(self, x: Tensor) -> Tensor:
        """Return the point of the support that is nearest to x."""
        return normalize(x)

    def _validate_sample(self, value: Tensor) -> None:
        """Check the shape of `value` and, if validation is on, that it holds directions."""
        if not isinstance(value, Tensor):
            raise InputError(f"value must be a tensor, not {type(value).__name__}")
        require_event_shape("value", value, self.dim)
        if should_validate(self._validate_args):
            pairs = zip(reversed(value.shape[:-1]), reversed(self.batch_shape), strict=False)
            if any(1 not in (size, batch) and size != batch for size, batch in pairs):
                raise InputError(
                    f"value of shape {tuple(value.shape)} does not broadcast "
                    f"with the batch shape {tuple(self.batch_shape)}"
                )
            require("value", value, self.support)


def _restore_norm(direction: Tensor) -> Tensor:
    """Renormalize a unit vector that half precision rounded. Leave larger errors to validation."""
    norm = torch.linalg.vector_norm(direction, dim=-1, keepdim=True)
    return direction / torch.where((norm - 1).abs() < 0.02, norm, 1.0)
