"""The fused layers' mathematics, lane by lane. `layers/kinds.py` is the definition it follows."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import reduce
from itertools import accumulate
from operator import add
from typing import NamedTuple

import numpy as np

from torchsphere.kernels.lanes import Lanes, lookup, where
from torchsphere.layers import kinds


class Ratios(NamedTuple):
    """p′/p, q′/q and dp′/dp."""

    rp: Lanes
    rq: Lanes
    slope: Lanes


@dataclass(frozen=True)
class Formulas:
    """One variant of a stack's kernels. A layer's table is its unit axis, then `n_entries`."""

    dim: int
    n_shape: int
    itemsize: int
    to_uniform: bool
    shared: bool
    """Whether all points have the same parameters."""

    @property
    def n_entries(self) -> int:
        raise NotImplementedError

    def entries(self, shape: Sequence[Lanes]) -> list[Lanes]:
        """What a layer needs at every point, from its unconstrained shape parameters."""
        raise NotImplementedError

    def ratios(self, p: Lanes, q: Lanes, entry: Callable[[int], Lanes]) -> Ratios:
        raise NotImplementedError


def _soft_bound(x: Lanes, limit: float) -> Lanes:
    return x / (1 + x * x * limit**-2).sqrt()


def _knots(widths: list[Lanes]) -> tuple[list[Lanes], list[Lanes]]:
    zero = widths[0].like(0)
    return [zero, *accumulate(widths)], [*reversed(list(accumulate(reversed(widths)))), zero]


class SplineFormulas(Formulas):
    """Entries: the odds at the inner knots, then A, B, C, D for each bin."""

    @property
    def bins(self) -> int:
        return self.n_shape // 2

    @property
    def n_entries(self) -> int:
        return 5 * self.bins - 1

    def entries(self, shape: Sequence[Lanes]) -> list[Lanes]:
        bins, gain = self.bins, kinds.outer_gain(self.dim)
        outer = kinds.outer_columns(bins)
        free = [
            _soft_bound(gain * x if k in outer else x, kinds.SPLINE_BOUND)
            for k, x in enumerate(shape)
        ]
        start = kinds.initial_widths(bins, self.dim)
        widths = [width * x.exp() for width, x in zip(start, free, strict=False)]
        total = reduce(add, widths)
        widths = [width / total for width in widths]
        log_slopes = free[bins:]
        log_slopes[0] -= (1 - gain) * log_slopes[1]
        log_slopes[-1] -= (1 - gain) * log_slopes[-2]

        roots = [(0.5 * x).exp() for x in log_slopes]
        heights = [widths[k] * roots[k] * roots[k + 1] for k in range(bins)]
        total = reduce(add, heights)
        heights = [height / total for height in heights]
        norm = total.sqrt()
        levels = [norm / root if self.to_uniform else root / norm for root in roots]
        if not self.to_uniform:
            widths, heights = heights, widths

        (p, q), images = _knots(widths), _knots(heights)
        entries = [p[k] / q[k] for k in range(1, bins)]
        for k in range(bins):
            for image in images:
                left, right = (levels[j] * image[j] / widths[k] for j in (k, k + 1))
                entries += [right * q[k] - left * q[k + 1], left * p[k + 1] - right * p[k]]
        return entries

    def ratios(self, p: Lanes, q: Lanes, entry: Callable[[int], Lanes]) -> Ratios:
        odds = [entry(k) for k in range(self.bins - 1)]
        q_over_p = q / p.at_least(0.5 * odds[0] * q)
        p_over_q = p / q.at_least(p * (2 * odds[-1]).reciprocal())
        a, b, c, d = lookup(
            p_over_q, odds, lambda k: [entry(len(odds) + 4 * k + j) for j in range(4)]
        )
        floor = float(np.finfo(f"f{self.itemsize}").tiny) ** 0.25
        rp, rq = (a + b * q_over_p).at_least(floor), (d + c * p_over_q).at_least(floor)
        scale = (rp * p + rq * q).reciprocal()
        return Ratios(rp * scale, rq * scale, scale * scale)


class BumpFormulas(Formulas):
    """Entries: the weight and the sharpness."""

    @property
    def n_entries(self) -> int:
        return 2

    def entries(self, shape: Sequence[Lanes]) -> list[Lanes]:
        odds, sharpness = (
            x.at_least(low).at_most(high).exp()
            for x, (low, high) in zip(shape, kinds.BUMP_BOUNDS, strict=True)
        )
        return [odds / (1 + odds), sharpness]

    def ratios(self, p: Lanes, q: Lanes, entry: Callable[[int], Lanes]) -> Ratios:
        w, c = entry(0), entry(1)
        v = 1 - w
        if self.to_uniform:
            inverse = (c * p + q).reciprocal()
        else:
            b = (c * w - v) * q + (w - c * v) * p
            inside = b > 0
            root = where(inside, b, -b) + (b * b + 4 * v * w * c).sqrt()
            inverse = where(inside, root, 2 * v) / where(inside, 2 * w * c, root)
        share = w * inverse
        peak = c * share
        ratios = Ratios(v + peak, v + share, v + peak * inverse)
        return ratios if self.to_uniform else Ratios(*(r.reciprocal() for r in ratios))


FORMULAS = {"spline": SplineFormulas, "bump": BumpFormulas}
