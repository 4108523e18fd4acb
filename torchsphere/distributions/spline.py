"""A learnable target: a spline whose pieces are Möbius maps of the cosine."""

import torch
from torch import Tensor
from torch.distributions import constraints
from torch.nn.functional import pad

from torchsphere.distributions.symmetric import RotationallySymmetric
from torchsphere.sphere.geometry import Rearrangement
from torchsphere.support.errors import InputError


def spline_pieces(widths: Tensor, slopes: Tensor, to_uniform: bool) -> tuple[Tensor, Tensor]:
    """The odds p/q at the inner knots, and each bin's matrix as `[..., 4, bins]`.

    Within a bin (p′, q′) ∝ (Ap + Bq, Cp + Dq) with AD − BC = 1. The sum of the two, whose
    inverse square is dp′/dp, is then linear in p, and takes the value `level` at each knot.
    """
    level = slopes.rsqrt()
    heights = widths / (level[..., :-1] * level[..., 1:])
    total = heights.sum(-1, keepdim=True)
    heights, level = heights / total, level * total.sqrt()
    if not to_uniform:
        widths, heights, level = heights, widths, level.reciprocal()

    p, q = _knots(widths)
    entries = []
    for image in _knots(heights):
        scaled = level * image
        left, right = scaled[..., :-1] / widths, scaled[..., 1:] / widths
        entries += [
            right * q[..., :-1] - left * q[..., 1:],
            left * p[..., 1:] - right * p[..., :-1],
        ]
    return p[..., 1:-1] / q[..., 1:-1], torch.stack(entries, -2)


def _knots(widths: Tensor) -> tuple[Tensor, Tensor]:
    """Return p and q at the knots. Each is summed from its own pole, to stay precise there."""
    return pad(widths.cumsum(-1), (1, 0)), pad(widths.flip(-1).cumsum(-1).flip(-1), (0, 1))


def spline_rearrangement(
    p: Tensor, q: Tensor, odds: Tensor, matrices: Tensor, dim: int
) -> Rearrangement:
    """Map (p, q) through the spline whose `odds` and `matrices` come from `spline_pieces`."""
    if odds.dim() == 1:
        index = torch.bucketize((p / q).detach(), odds.detach().contiguous())
        a, b, c, d = (row.index_select(0, index.flatten()).view_as(index) for row in matrices)
    else:
        index = (p.unsqueeze(-1) > odds * q.unsqueeze(-1)).sum(-1)
        rows = matrices.expand(*index.shape, -1, -1)
        a, b, c, d = rows.gather(-1, index[..., None, None].expand(*index.shape, 4, 1))[
            ..., 0
        ].unbind(-1)
    # B is zero in the first bin and C in the last, so these clamps change no value or gradient.
    q_over_p = q / p.clamp(min=odds[..., 0].detach() * q.detach() / 2)
    p_over_q = p / q.clamp(min=p.detach() / odds[..., -1].detach() / 2)
    # Rounding can cancel these sums in a bin too narrow for the dtype.
    floor = torch.finfo(p.dtype).tiny ** 0.25
    rp = torch.addcmul(a, b, q_over_p).clamp(min=floor)
    rq = torch.addcmul(d, c, p_over_q).clamp(min=floor)
    scale = torch.addcmul(rp * p, rq, q).reciprocal()
    return Rearrangement.from_ratios(p, q, rp * scale, rq * scale, scale.square(), dim)


class SphericalSpline(RotationallySymmetric):
    r"""A distribution whose density is a flexible function of the angle to `loc`.

    It is defined by an increasing spline g from [0, 1] onto itself, whose pieces are ratios of
    linear functions. The inverse of g is a spline of the same kind, so both the density and the
    sampler have a closed form. With D = `dim` and ω the area of the sphere,

    .. math::
        f(x) = \frac{g'(p)}{\omega} \left( \frac{g(p) (1 - g(p))}{p (1 - p)} \right)^{(D - 3)/2},
        \qquad p = \frac{1 - \mu^\top x}{2}

    Args:
        loc: The axis μ, a unit vector of shape `(..., dim)`.
        widths: The widths in p of two or more bins, from `loc` outwards, of shape `(..., bins)`.
            They are positive and sum to 1.
        slopes: The positive slopes of g at the edges of the bins, up to a common factor, of shape
            `(..., bins + 1)`. On S² they are proportional to the density there. Equal slopes give
            the uniform distribution.
        validate_args: Whether to check the arguments, as in `torch.distributions`.

    Example:
        >>> loc = torch.tensor([0.0, 0.0, 1.0])
        >>> ring = ts.SphericalSpline(loc, widths=[0.1, 0.2, 0.7], slopes=[1.0, 8.0, 1.0, 0.2])
        >>> ring.mode @ loc  # the density peaks at p = 0.1, where the cosine is 0.8
        tensor(0.8000)
    """

    arg_constraints = {
        "widths": constraints.simplex,
        "slopes": constraints.independent(constraints.positive, 1),
    }
    widths: Tensor
    slopes: Tensor

    def __init__(
        self, loc: Tensor, widths: Tensor, slopes: Tensor, validate_args: bool | None = None
    ) -> None:
        super().__init__(loc, validate_args=validate_args, widths=widths, slopes=slopes)
        bins, knots = self.widths.shape[-1], self.slopes.shape[-1]
        if bins < 2 or knots != bins + 1:
            raise InputError(
                f"a spline needs two or more widths and one more slope, got {bins} and {knots}"
            )
        if self._validate_args and not (self.widths > 0).all():
            raise InputError("the widths of a spline must be positive")

    def to_uniform(self, p: Tensor, q: Tensor) -> Rearrangement:
        pieces = spline_pieces(self.widths, self.slopes, to_uniform=True)
        return spline_rearrangement(p, q, *pieces, self.loc.shape[-1])

    def from_uniform(self, p: Tensor, q: Tensor) -> Rearrangement:
        pieces = spline_pieces(self.widths, self.slopes, to_uniform=False)
        return spline_rearrangement(p, q, *pieces, self.loc.shape[-1])

    def _kinks(self) -> Tensor:
        p, q = _knots(self.widths)
        return (q / p)[..., 1:-1].log().movedim(-1, 0)
