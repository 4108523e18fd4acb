"""The one direction that stands for a distribution: that of its mean, or its principal axis."""

from typing import Any

import torch
from torch import Tensor

from torchsphere.distributions.estimates import chunk_sizes, require_numbers
from torchsphere.sphere.constraints import Product
from torchsphere.sphere.geometry import normalize
from torchsphere.sphere.parameters import narrow, widen

# A density that is this nearly the same at x and −x has a mean that is lost in the draws' noise.
_EVEN_LOG_RATIO, _PROBES = 0.01, 256
_LARGE_SHARE = 0.4


def with_fixed_sign(axis: Tensor) -> Tensor:
    """Return the end of each axis whose first large coordinate is positive.

    Noise would decide the sign of a coordinate near zero, and which of two equal ones is larger.
    """
    is_large = axis.abs() > _LARGE_SHARE * axis.abs().amax(-1, keepdim=True)
    return axis * axis.gather(-1, is_large.int().argmax(-1, keepdim=True)).sign()


def estimated_direction(law: Any, samples: int) -> Tensor:
    """Estimate from draws each sphere's mean direction or principal axis, and each real's mean."""
    sizes = chunk_sizes(law, samples)
    space = law.support if isinstance(law.support, Product) else Product([law.dim])
    even = _even_factors(law, space)
    means: list[Any] = [0.0] * len(space.sizes)
    scatters: dict[int, Any] = dict.fromkeys(even, 0.0)
    for size in sizes:
        x = require_numbers(law.sample((size,)))
        for place, part in enumerate(space.split(widen(x))):
            means[place] += part.sum(0) / samples
            if place in even:
                scatters[place] += torch.einsum("n...i,n...j->...ij", part, part)
    parts = [narrow(normalize(mean) if mean.shape[-1] > 1 else mean, x) for mean in means]
    for place, scatter in scatters.items():
        axis = with_fixed_sign(torch.linalg.eigh(scatter).eigenvectors[..., -1])
        parts[place] = torch.where(even[place].unsqueeze(-1), narrow(axis, x), parts[place])
    return torch.cat(parts, -1)


def _even_factors(law: Any, space: Product) -> dict[int, Tensor]:
    """For each sphere whose sign the density ignores, the members of the batch where it does.

    Asking the density also finds what no flag tells, such as a rotated Watson law or a user's own.
    """
    even: dict[int, Any] = {place: True for place, size in enumerate(space.sizes) if size > 1}
    for size in chunk_sizes(law, _PROBES):
        x = require_numbers(law.sample((size,)))
        parts, heights = space.split(x), law.log_prob(x)
        for place in even:
            mirrored = torch.cat([*parts[:place], -parts[place], *parts[place + 1 :]], -1)
            even[place] &= ((law.log_prob(mirrored) - heights).abs() < _EVEN_LOG_RATIO).all(0)
        even = {place: members for place, members in even.items() if members.any()}
        if not even:
            break
    return even
