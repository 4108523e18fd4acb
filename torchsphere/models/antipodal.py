"""What makes a model the same at x and −x: odd maps, and laws averaged with their reflections."""

import math
from collections.abc import Callable, Sequence
from typing import Any, Self

import torch
from torch import Tensor
from torch.distributions import Distribution

from torchsphere.layers.kinds.spline import BOUND, initial_widths
from torchsphere.models.blocks.base import Sizes
from torchsphere.models.blocks.stack import Stack, StackTransform, axis_length, identity_layers
from torchsphere.models.prediction import Summarized
from torchsphere.support import limits
from torchsphere.support.constants import constants
from torchsphere.transforms.base import SphereTransform

_LONGEST_LOCAL = 4  # in higher dimension no layer is local


def mean_of_both(log_prob: Tensor, opposite: Tensor) -> Tensor:
    """The log of the mean of two densities, the same to the last bit in either order."""
    return torch.stack([log_prob, opposite]).logsumexp(0) - math.log(2)


def with_random_signs(x: Tensor) -> Tensor:
    draws = torch.rand((*x.shape[:-1], 1), device=x.device)
    return torch.where(draws < 0.5, x, -x)


class Symmetrized(Summarized):
    """The law of ±x, for x from `law` and a fair sign."""

    arg_constraints = {}

    def __init__(self, law: Distribution) -> None:
        self.law, self.has_rsample = law, law.has_rsample
        super().__init__(law.batch_shape, law.event_shape, law._validate_args)

    def expand(self, batch_shape: Sequence[int], _instance: Any = None) -> Self:
        return type(self)(self.law.expand(torch.Size(batch_shape)))

    def log_prob(self, value: Tensor) -> Tensor:
        return mean_of_both(self.law.log_prob(value), self.law.log_prob(-value))

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        return with_random_signs(self.law.sample(torch.Size(sample_shape)))

    def rsample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        return with_random_signs(self.law.rsample(torch.Size(sample_shape)))

    @property
    def responsibilities(self) -> Callable[[Tensor], Tensor]:
        """As a property, it exists only if the law has components."""
        one_sided = self.law.responsibilities  # type: ignore[attr-defined]

        def both_sides(value: Tensor) -> Tensor:
            share = (self.law.log_prob(value) - self.law.log_prob(-value)).sigmoid()
            return torch.lerp(one_sided(-value), one_sided(value), share.unsqueeze(-1))

        return both_sides


class ExactlyOdd(SphereTransform):
    """A map that is odd up to rounding, made odd to the last bit: x and −x take the same path."""

    def __init__(self, transform: SphereTransform) -> None:
        super().__init__()
        self.transform = transform

    def forward_shape(self, shape: Sequence[int]) -> torch.Size:
        return self.transform.forward_shape(shape)

    def forward_and_log_det(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return _folded(self.transform, x)

    def inverse_and_log_det(self, y: Tensor) -> tuple[Tensor, Tensor]:
        return _folded(self.transform.inv, y)


def _folded(transform: SphereTransform, x: Tensor) -> tuple[Tensor, Tensor]:
    sign = x.detach().gather(-1, x.abs().argmax(-1, keepdim=True)).sign()
    y, log_det = transform.forward_and_log_det(sign * x)
    return sign * y, log_det


class OddSplines(Stack):
    """Splines whose far hemisphere mirrors the near one, run as plain splines of twice the bins.

    A row holds an axis, then the logits of the widths and the log-slopes from pole to equator.
    """

    def __init__(self, count: int, sizes: Sizes) -> None:
        bins = limits.require_count("an antipodal flow's bins", sizes.bins, 2, limits.BINS // 2)
        layers = identity_layers("spline", count, sizes.dim, bins)
        if sizes.dim <= _LONGEST_LOCAL and not layers.is_meta:
            layers[:, sizes.dim] = -2.0  # a narrow bin at the poles
        super().__init__("spline", layers, sizes.dim)
        self.bins = bins

    def forward(self, offsets: Tensor | None = None) -> StackTransform:
        layers = super().forward(offsets).parameters
        layers = layers.to(torch.promote_types(layers.dtype, torch.float32))
        axes, logits, slopes = layers.split([self.dim, self.bins, self.bins + 1], -1)
        near, far = self._both_hemispheres(logits)
        parts = [axes, near, far.flip(-1), slopes, slopes[..., :-1].flip(-1)]
        return StackTransform(torch.cat(parts, -1), self.kind, self.dim)

    def _both_hemispheres(self, logits: Tensor) -> tuple[Tensor, Tensor]:
        """The numbers that give a bin and its mirror image one width.

        A plain spline's bins start uneven, and it bounds how far each moves. This undoes both.
        """
        start = initial_widths(2 * self.bins, self.dim)
        tilts = [math.log(start[-1 - k] / start[k]) / 2 for k in range(self.bins)]
        tilt = constants(tuple(tilts), logits.device, logits.dtype)
        gains = (min(1.0, math.sqrt(3 / self.dim)), *[1.0] * (self.bins - 1))
        gain = constants(gains, logits.device, logits.dtype)
        room = 0.95 * BOUND - tilt.abs()
        shared = room * (gain * logits / room).tanh()
        near, far = (f * (1 - (f / BOUND).square()).rsqrt() for f in (shared + tilt, shared - tilt))
        return near / gain, far / gain

    @torch.no_grad()
    def start(self, points: Tensor) -> None:
        if self.dim <= _LONGEST_LOCAL:
            chosen = points[torch.randint(len(points), (len(self.layers),))]
            self.layers[:, : self.dim] = axis_length(self.dim) * chosen

    def extra_repr(self) -> str:
        return f"{len(self.layers)} × odd {self.kind}"
