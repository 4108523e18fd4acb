"""What every law on the sphere shares."""

from collections.abc import Iterator, Sequence
from typing import Any, Self

import torch
from pyro.distributions import TorchDistribution
from torch import Tensor

from torchsphere.distributions.credible import areas_and_errors, count_denser, read_levels
from torchsphere.distributions.directions import estimated_direction
from torchsphere.distributions.estimates import (
    chunk_sizes,
    estimated_moments,
    no_formula,
    require_numbers,
)
from torchsphere.sphere.constraints import require, should_validate, sphere
from torchsphere.sphere.geometry import normalize
from torchsphere.sphere.parameters import (
    as_parameters,
    batch_shape_of,
    require_event_shape,
    same_shape,
    vector_length,
)
from torchsphere.support import limits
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

    def entropy(self) -> Tensor:
        """Return −E[log f]. Without a formula, raise a `NotImplementedError` with an estimate."""
        what = f"the entropy of a {type(self).__name__}"
        raise no_formula(what, self, "law", "entropy = -law.log_prob(x).mean(0)")

    @torch.no_grad()
    def mean_direction(self, samples: int = 4096) -> Tensor:
        r"""Return the direction of the mean, or the principal axis if f(x) = f(−x).

        .. math:: \frac{E[x]}{\|E[x]\|}, \qquad \mathrm{argmax}_{\|v\| = 1} E[(v^\top x)^2]

        Of an axis it gives the end whose first large coordinate, one over 0.4 of the largest, is
        positive. A product gives this for each sphere, and the mean of each real factor.

        Args:
            samples: The number of draws. Rotationally symmetric and Bingham laws need none.

        Example:
            >>> ts.Watson(torch.tensor([0.6, -0.8]), 5.0).mean_direction()
            tensor([ 0.6000, -0.8000])
        """
        return estimated_direction(self, samples)

    @torch.no_grad()
    def credible_level(self, value: Tensor, samples: int = 4096) -> Tensor:
        r"""Estimate the mass of the smallest highest-density region that holds `value`.

        .. math:: \ell(x) = P(f(X) > f(x))

        For a calibrated model the levels of true values are uniform: 90 % lie below 0.9. The
        standard error is √(ℓ(1 − ℓ)/samples), at most 0.008 by default.

        Args:
            value: Points, as `log_prob` takes them.
            samples: The number of draws for each member of the batch.

        Example:
            >>> law = ts.VonMisesFisher(torch.tensor([0.0, 0.0, 1.0]), 100.0)
            >>> law.credible_level(torch.stack([law.loc, -law.loc]))
            tensor([0., 1.])
        """
        thresholds = require_numbers(self.log_prob(value))
        denser = torch.zeros_like(thresholds, dtype=torch.int64)
        for heights in self._heights(samples):
            denser += count_denser(heights, thresholds)
        return denser.to(thresholds.dtype) / samples

    @torch.no_grad()
    def credible_area(
        self,
        level: float | Sequence[float] | Tensor,
        samples: int = 16_384,
        *,
        return_error: bool = False,
    ) -> Any:
        r"""Estimate the area of the smallest region that holds the mass `level`, in steradians.

        .. math:: A = E\left[\frac{1\{f(X) > t\}}{f(X)}\right], \qquad P(f(X) > t) = \text{level}

        The measure is that of `log_prob`: surface area in any dimension, and for a product, its
        spheres' areas times its reals' lengths. If f(x) = f(−x), both ends of each axis count.
        By default, the 90 % area of one blob has a standard error of 1 %.

        Args:
            level: A probability, or several, which then share their draws.
            samples: The number of draws for each member of the batch.
            return_error: Whether to return the Monte Carlo standard error too. It is that of the
                mean of (1/f − 1/t)·1{f > t}, which allows for t being estimated.

        Returns:
            A tensor of shape `(*level.shape, *batch_shape)`, or the pair of it and its error.

        Example:
            >>> law = ts.VonMisesFisher(torch.tensor([0.0, 0.0, 1.0]), 100.0)
            >>> area, error = law.credible_area(0.9, return_error=True)  # 2π log(10)/κ = 0.145
            >>> f"{area:.1f} sr, within {error / area:.0%}"
            '0.1 sr, within 1%'
        """
        samples = limits.require_count("samples", samples, 1, limits.BATCH_NUMBERS)
        levels = read_levels(level, samples)
        area, error = areas_and_errors(torch.cat(list(self._heights(samples))), levels)
        return (area, error) if return_error else area

    def expand(self, batch_shape: Sequence[int], _instance: Any = None) -> Self:
        new = self._copy()
        values = {name: getattr(self, name) for name in self.arg_constraints}
        new._broadcast(values, torch.Size(batch_shape))
        return new

    def rsample_and_log_prob(self, sample_shape: Sequence[int] = ()) -> tuple[Tensor, Tensor]:
        """Return a differentiable sample and its log-density."""
        x = self.rsample(torch.Size(sample_shape))
        return x, self.log_prob(x)

    def _sample_heights(self, count: int) -> Tensor:
        """Return the log-densities of new draws."""
        return self.log_prob(self.sample(torch.Size([count])))

    def _heights(self, samples: int) -> Iterator[Tensor]:
        return (require_numbers(self._sample_heights(size)) for size in chunk_sizes(self, samples))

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
