"""A kernel estimate of one factor's density, for a flow whose order gives no formula for it."""

import math
from collections.abc import Callable
from functools import partial

import torch
from torch import Tensor
from torch.distributions import Normal

from torchsphere.models.estimates.kernel_estimate import KernelEstimate
from torchsphere.models.products.line import Bounding
from torchsphere.sphere.constraints import REAL, Product
from torchsphere.support.chunks import in_chunks

_WIDTHS = [2 ** (-k / 2) for k in range(1, 16)]  # in standard deviations of the draws
_MOST_HELD_OUT = 512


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
