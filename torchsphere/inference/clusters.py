"""Whether directions fall into several clusters, judged by small mixtures fitted by EM."""

import math
from collections.abc import Sequence
from itertools import combinations
from typing import NamedTuple

import torch
from torch import Tensor

from torchsphere.inference.evaluation import on_cpu
from torchsphere.inference.observations import Observations
from torchsphere.inference.result import TWO_MODES, FitResult
from torchsphere.inference.starts import inverse_resultant
from torchsphere.special.bessel import log_scaled_bessel
from torchsphere.sphere.geometry import log_surface_area, normalize, tangent_part

_ROWS, _COUNTS, _STARTS, _ROUNDS = 500, (2, 3, 5, 8), 3, 20
_LEAST_ROWS, _LEAST_SHARE = 4, 0.03  # of a cluster
_MARGIN = 6.0  # in BIC
_VALLEY = math.log(2)


class _Mixtures(NamedTuple):
    """Of von Mises–Fisher laws, `[starts, components]`. For axes, each has a twin opposite it."""

    locs: Tensor
    concentrations: Tensor
    shares: Tensor
    signs: Tensor

    def log_terms(self, x: Tensor) -> Tensor:
        """`[starts, components, signs, points]`"""
        dim, kappa = x.shape[-1], self.concentrations
        scales = (self.shares / len(self.signs)).log() - log_scaled_bessel(kappa, dim)
        cosines = (self.locs @ x.T).unsqueeze(-2) * self.signs.unsqueeze(-1)
        tilts = kappa[..., None, None] * (cosines - 1)
        return tilts + scales[..., None, None] - log_surface_area(dim)

    def log_prob(self, x: Tensor) -> Tensor:
        return self.log_terms(x).logsumexp((1, 2))


@on_cpu()
@torch.no_grad()
def has_several_clusters(data: Observations, fits: Sequence[FitResult]) -> bool:
    """Whether a mixture with separate peaks beats by BIC both a single cluster and the `fits`."""
    sample = data.thinned(_ROWS)
    n, x = min(data.total, _ROWS), sample.points
    counts = [count for count in _COUNTS if count * _LEAST_ROWS <= min(n, len(sample))]
    if not counts:
        return False

    def bic(log_densities: Tensor, parameters: int) -> Tensor:
        return parameters * math.log(n) - 2 * n * (log_densities @ sample.shares)

    cosines = (x @ x.T).abs() if data.axial else x @ x.T
    gaps = (1 - cosines).clamp(min=0)
    # No cluster may be narrower than the spacing of the data, or rounding would make a comb.
    least_gap = float(gaps.masked_fill(gaps < 1e-14, 2).amin(-1).median()) / 2
    scores, mixtures = {}, {}
    for count in (1, *counts):
        mixtures[count] = _by_em(sample, _seeds(sample, gaps, count), least_gap)
        scores[count] = bic(mixtures[count].log_prob(x), count * (data.dim + 1) - 1)
    rivals = [bic(f().log_prob(x), f.n_parameters) for f in fits if TWO_MODES not in f.notes]
    count = min(counts, key=lambda count: float(scores[count].min()))
    if not scores[count].min() < min([scores[1].min(), *rivals]) - _MARGIN:
        return False
    return _has_valley(mixtures[count], int(scores[count].argmin()), n)


def _seeds(sample: Observations, gaps: Tensor, count: int) -> Tensor:
    """k-means++: each next centre is a row, drawn the more readily the farther from the others."""
    generator, chosen = torch.Generator().manual_seed(0), []
    nearest = gaps.new_full((_STARTS, len(sample)), 2)
    for _ in range(count):
        chances = sample.shares * nearest + 1e-300
        chosen.append(torch.multinomial(chances, 1, generator=generator)[:, 0])
        nearest = torch.minimum(nearest, gaps[chosen[-1]])
    return sample.points[torch.stack(chosen, 1)]


def _by_em(sample: Observations, locs: Tensor, least_gap: float) -> _Mixtures:
    x, ones = sample.points, torch.ones_like(locs[..., 0])
    signs = x.new_tensor([1, -1] if sample.axial else [1])
    # So narrow that the first round gives each point to its nearest centre.
    mixtures = _Mixtures(locs, ones / least_gap, ones, signs)
    for _ in range(_ROUNDS):
        terms = mixtures.log_terms(x)
        masses = (terms - terms.logsumexp((1, 2), keepdim=True)).exp() * sample.shares + 1e-100
        shares = masses.sum((-2, -1))
        means = (signs @ masses) @ x / shares.unsqueeze(-1)
        lengths = means.norm(dim=-1).clamp(min=1e-9)
        gaps = (1 - lengths).clamp(min=min(least_gap, 0.5))
        kappa = inverse_resultant(gaps, sample.dim)
        mixtures = _Mixtures(means / lengths.unsqueeze(-1), kappa, shares, signs)
    return mixtures


def _has_valley(mixtures: _Mixtures, start: int, n: float) -> bool:
    """Whether, on the way between two centres, the density falls well below that at both."""
    large = mixtures.shares[start] >= max(_LEAST_SHARE, (_LEAST_ROWS - 0.5) / n)
    steps = torch.linspace(0, 1, 33, dtype=torch.float64).unsqueeze(-1)
    for first, second in combinations(mixtures.locs[start, large], 2):
        if len(mixtures.signs) == 2 and first @ second < 0:
            second = -second
        across = tangent_part(second, first)
        angles = steps * torch.atan2(across.norm(), first @ second)
        heights = mixtures.log_prob(angles.cos() * first + angles.sin() * normalize(across))[start]
        if heights.min() < heights[[0, -1]].min() - _VALLEY:
            return True
    return False
