"""The distribution of one factor of a product, with a kernel estimate where it has no formula."""

import math
import warnings
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import Any, Self

import torch
from torch import Tensor
from torch.distributions import Distribution, Normal

from torchsphere.distributions.base import SphericalDistribution
from torchsphere.distributions.summaries.lattice import Push
from torchsphere.models.estimates.kernel_estimate import KernelEstimate
from torchsphere.models.products.factors import Factors
from torchsphere.models.products.line import Bounding
from torchsphere.sphere.constraints import REAL, Product
from torchsphere.sphere.parameters import joint_shape
from torchsphere.sphere.sampling import seeded
from torchsphere.support import limits
from torchsphere.support.chunks import in_chunks
from torchsphere.support.errors import InputError

_SAMPLES, _LEAST_SAMPLES = 1024, 64
# With a seed that callers use too, a draw would be scored by an estimate that was built on it.
_SEED = 0x5EED_F00D
_WIDTHS = [2 ** (-k / 2) for k in range(1, 16)]  # in standard deviations of the draws
_MOST_HELD_OUT = 512


class Marginal(SphericalDistribution):
    """One factor of a `ProductDistribution`. A real factor has the event shape `(1,)`."""

    def __init__(self, joint: Any, place: int, samples: int | None) -> None:
        self.joint, self.has_rsample = joint, joint.has_rsample
        self.place = place = limits.require_count("factor", place, 0, len(joint.factors) - 1)
        self._warns = samples is None
        self.samples = limits.require_count(
            "samples", _SAMPLES if self._warns else samples, _LEAST_SAMPLES, limits.KERNEL_CENTRES
        )
        self.factors = joint.factors[place : place + 1]
        self.antipodal = (0,) if place in joint.antipodal else ()
        self._space = Product(joint.support.written[place : place + 1])
        if self.factors == (REAL,):
            self.support = self._space
        self._has_one_pass = joint._factors.has_one_pass
        self._has_conditionals = self._has_one_pass and joint.base_dist.is_independent
        super().__init__(joint.batch_shape, (self._space.dim,), joint._validate_args)

    @property
    def is_exact(self) -> bool:
        """Whether `log_prob` is exact. The draws always are."""
        return len(self.joint.factors) == 1 or (self._has_one_pass and self.place == 0)

    def expand(self, batch_shape: Sequence[int], _instance: Any = None) -> Self:
        samples = None if self._warns else self.samples
        return type(self)(self.joint.expand(batch_shape), self.place, samples)

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        return self.joint.support.split(self.joint.sample(sample_shape))[self.place]

    def rsample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        return self.joint.support.split(self.joint.rsample(sample_shape))[self.place]

    def log_prob(self, value: Tensor) -> Tensor:
        self._validate_sample(value)
        if len(self.joint.factors) == 1:
            return self.joint.log_prob(value)
        x = value.expand(*joint_shape(value.shape[:-1], self.batch_shape), -1)
        if self.is_exact:
            return self._conditional(x, self.joint._factors.after([], 1))
        log_prob = self._averaged(x) if self._has_conditionals else self._smoothed(x)
        if self._warns:
            warnings.warn(
                f"the density of factor {self.place} is an estimate from {self.samples:,} draws: "
                "only the first factor of a flow with one pass has an exact one",
                stacklevel=2,
            )
        return log_prob

    def _unfolded(self) -> tuple[Distribution, Push]:
        if len(self.joint.factors) == 1:
            return self.joint._unfolded()
        if not self.is_exact:
            return super()._unfolded()
        base = self.joint.base_dist.of_factor(0).expand(self.batch_shape)
        return base, self.joint._factors.after([], 1).forward_and_log_det

    def _conditional(self, x: Tensor, factor: Factors) -> Tensor:
        y, log_det = factor.inverse_and_log_det(x)
        return self.joint.base_dist.of_factor(self.place).log_prob(y) + log_det

    def _averaged(self, x: Tensor) -> Tensor:
        earlier = self.joint.support.split(self._fixed_draws())[: self.place]
        factor = self.joint._factors.after(earlier, self.place + 1)
        batch = x.shape[x.dim() - 1 - len(self.batch_shape) : -1]

        def mean(rows: Tensor) -> Tensor:
            pairs = rows.unsqueeze(1).expand(-1, self.samples, *rows.shape[1:])
            return self._conditional(pairs, factor).logsumexp(1) - math.log(self.samples)

        return in_chunks(mean, x, self.samples * math.prod(batch) * self.dim, len(batch) + 1)

    @cached_property
    def _smoothed(self) -> Callable[[Tensor], Tensor]:
        if self.batch_shape:
            raise InputError(
                "with several passes or with clusters, a factor's density is a kernel estimate, "
                "which takes no batch: give the flow one context at a time"
            )
        with torch.no_grad():
            draws = self.joint.support.split(self._fixed_draws())[self.place]
            return smoothed_log_density(draws, self._space, bool(self.antipodal))

    def _fixed_draws(self) -> Tensor:
        """The same draws at each call make the estimate one density, which integrates to 1."""
        with seeded(_SEED, self.joint.base_dist._like.device):
            return (self.joint.rsample if self._has_conditionals else self.joint.sample)(
                (self.samples,)
            )

    def _project(self, x: Tensor) -> Tensor:
        if self._space.bounds:
            return x.clamp(*self._space.bounds[0])
        return self._space.project(x)

    def __repr__(self) -> str:
        density = "exact" if self.is_exact else f"estimated from {self.samples:,} draws"
        return f"Marginal(factor {self.place} of {self.joint.support}, density {density})"


def smoothed_log_density(
    draws: Tensor, space: Product, antipodal: bool
) -> Callable[[Tensor], Tensor]:
    """Return the log-density of kernels on `[n, size]` draws, as wide as suits held-out ones."""
    if space.factors != (REAL,):
        # The draws never repeat, so the default's spikes and narrowest kernels would add noise.
        estimate = KernelEstimate(space.dim, (10, 30), (0.5, 1.0, 2.0), antipodal=antipodal)
        return partial(_on_sphere, estimate.to(draws.device).fit(draws))
    # Smoothing on the whole line keeps the mass within the bounds.
    bounding = Bounding(space.bounds[0]) if space.bounds else None
    centres = draws if bounding is None else bounding.inv(draws)
    count = min(len(centres) // 2, _MOST_HELD_OUT)
    width = max(
        (share * centres.std() for share in _WIDTHS),
        key=lambda width: float(_on_line(centres[count:], width, None, centres[:count]).sum()),
    )
    return partial(_on_line, centres, width, bounding)


def _on_sphere(estimate: KernelEstimate, x: Tensor) -> Tensor:
    return estimate().log_prob(x).to(x.dtype)


def _on_line(centres: Tensor, width: Tensor, bounding: Bounding | None, x: Tensor) -> Tensor:
    x, log_det = (
        (x, torch.zeros_like(x[..., 0])) if bounding is None else bounding.inverse_and_log_det(x)
    )
    kernels = Normal(centres[:, 0], width, validate_args=False)
    total = in_chunks(lambda rows: kernels.log_prob(rows).logsumexp(-1), x, len(centres))
    return total - math.log(len(centres)) + log_det
