"""Estimates from a law's own draws, where it has no formula."""

import math

import torch
from torch import Tensor
from torch.distributions import Distribution

from torchsphere.sphere.sampling import seeded
from torchsphere.support import limits
from torchsphere.support.errors import InputError

_DRAWS = 16_384
_CHUNK_NUMBERS = 2**20
# A product's networks hold hundreds of numbers for each draw.
_SUMMARY_CHUNK_NUMBERS = 2**18


def chunk_sizes(law: Distribution, samples: int) -> list[int]:
    """Split a number of draws into parts that are small enough to hold at once."""
    samples = limits.require_count("samples", samples, 1, limits.BATCH_NUMBERS)
    chunk = max(1, _SUMMARY_CHUNK_NUMBERS // max(1, math.prod(law.batch_shape + law.event_shape)))
    return [min(chunk, samples - done) for done in range(0, samples, chunk)]


def require_numbers(values: Tensor) -> Tensor:
    """Refuse NaN, which would pass through a comparison or a sort unseen."""
    if values.isnan().any():
        raise InputError("the distribution gives NaN: check its parameters and its context")
    return values


def no_formula(what: str, law: Distribution, name: str, estimate: str) -> NotImplementedError:
    """Return the error that shows how to estimate a mean. Pyro catches this type, and samples."""
    draw = "rsample((10_000,))" if law.has_rsample else "sample((10_000,))  # no gradient"
    return NotImplementedError(
        f"there is no formula for {what}. Estimate it from draws:\n"
        f"    x = {name}.{draw}\n    {estimate}"
    )


def estimated_moments(law: Distribution) -> tuple[Tensor, Tensor]:
    """Estimate the mean and variance from seeded samples, with gradients if there is `rsample`."""
    with seeded(0):
        device = law.sample(torch.Size([0])).device
    draw = law.rsample if law.has_rsample else law.sample
    chunk = max(1, _CHUNK_NUMBERS // max(1, math.prod(law.batch_shape + law.event_shape)))
    with seeded(0, device):
        # Offsets are measured from one sample, so that a small variance does not cancel.
        origin = law.sample()
        first = second = torch.zeros_like(origin)
        for done in range(0, _DRAWS, chunk):
            offset = draw(torch.Size([min(chunk, _DRAWS - done)])) - origin
            first, second = first + offset.sum(0) / _DRAWS, second + offset.square().sum(0) / _DRAWS
    return origin + first, second - first.square()
