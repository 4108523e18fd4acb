"""A spot that may be long and bent."""

import math
from collections.abc import Sequence
from typing import Any, Self

import torch
from torch import Tensor
from torch.distributions import constraints

from torchsphere.distributions.base import SphericalDistribution
from torchsphere.distributions.summaries.lattice import Weighted, even_directions, with_even_signs
from torchsphere.formulas.rows.arc import (
    OUTLIERS,
    POWER,
    arc_entries,
    arc_log_density,
    read_arc,
    spot_height,
    spot_variance,
)
from torchsphere.formulas.tensors import TensorValue, whole_dot
from torchsphere.sphere.constraints import sphere
from torchsphere.sphere.geometry import assemble, dot, normalize, tangent_part
from torchsphere.sphere.parameters import as_parameters, require_event_shape, vector_length
from torchsphere.support.errors import InputError


class SphericalArc(SphericalDistribution):
    r"""A spot that is stretched, and then bent along a circle by a Möbius map.

    .. math:: v' = \frac{v - b \|v\|^2}{1 - 2 b^\top v + \|b\|^2 \|v\|^2}

    Here v is the stereographic image of x about `loc`, and b is half of `bend`. The straightened v′
    is nearly normal: Student's, with dim + 63 degrees of freedom. One draw in a thousand has only
    dim − 1, so the density is positive everywhere, and an outlier costs tens of nats at any width.

    Args:
        loc: the centre, a unit vector.
        width: the standard deviation across the arc, in radians while it is small.
        length: that along the arc. By default the spot is round.
        direction: the way that the arc runs at its centre. It is needed with a `length`.
        bend: the way that the arc turns, times its geodesic curvature: cot r for a circle of
            angular radius r. A part along `direction` makes that end shorter and narrower.
            Of both vectors, only the part that is tangent at `loc` counts.
        antipodal: whether the arc is averaged with its opposite, for axes and rotations.
        validate_args: whether to check the parameters and the points.

    Example:
        >>> x, y, z = torch.eye(3)
        >>> arc = ts.SphericalArc(z, width=0.01, length=0.3, direction=x, bend=2 * y)
        >>> arc.rsample((5,)).shape, arc.curvature
        (torch.Size([5, 3]), tensor(2.))
    """

    arg_constraints = {
        "loc": sphere,
        "width": constraints.positive,
        "length": constraints.positive,
        "direction": constraints.real_vector,
        "bend": constraints.real_vector,
    }
    has_rsample = True
    _roughness = 1.0
    loc: Tensor
    width: Tensor
    length: Tensor
    direction: Tensor
    bend: Tensor

    def __init__(
        self,
        loc: Any,
        width: Any,
        length: Any = None,
        direction: Any = None,
        bend: Any = None,
        antipodal: bool = False,
        validate_args: bool | None = None,
    ) -> None:
        if length is not None and direction is None:
            raise InputError("an arc with a length needs its direction")
        values = {"loc": loc, "width": width, "length": width if length is None else length}
        centre = as_parameters(values)["loc"]
        dim = vector_length("loc", centre)
        for name, vector in ("direction", direction), ("bend", bend):
            values[name] = centre.new_zeros(dim) if vector is None else vector
        given, self.antipodal = self._set_parameters(**values), antipodal
        for name in ("direction", "bend"):
            require_event_shape(name, given[name], dim)
        super().__init__(self._batch_shape, (dim,), validate_args)
        if self._validate_args and length is not None:
            across = tangent_part(self.direction, self.loc).norm(dim=-1)
            is_parallel = across <= 1e-4 * self.direction.norm(dim=-1)
            if (is_parallel & (self.length != self.width)).any():
                raise InputError("direction must not be zero or parallel to loc")

    @classmethod
    def _from_numbers(cls, numbers: Tensor, antipodal: bool = False) -> Self:
        """From a mixture's `[..., 3·dim + 1]` unconstrained numbers."""
        dim = numbers.shape[-1] // 3
        row = [TensorValue(part) for part in numbers.split([dim, 1, dim, dim], -1)]
        (loc,), (axis,), (bend,), log_width, aspect, _ = read_arc(row, whole_dot)
        width = log_width.tensor.exp().squeeze(-1)
        length, direction = width / aspect.tensor.squeeze(-1), _unit(axis.tensor)
        return cls(loc.tensor, width, length, direction, 2 * bend.tensor, antipodal, False)

    @property
    def curvature(self) -> Tensor:
        """The geodesic curvature of the circle that the arc follows, 0 for a great circle."""
        _, axis, bend = self._vectors()
        return 2 * torch.linalg.vector_norm(tangent_part(bend, axis), dim=-1)

    def _vectors(self) -> tuple[Tensor, Tensor, Tensor]:
        """The centre, the unit tangent along the arc, and b."""
        loc = normalize(self.loc)
        return loc, _unit(tangent_part(self.direction, loc)), tangent_part(self.bend, loc) / 2

    def log_prob(self, value: Tensor) -> Tensor:
        self._validate_sample(value)
        loc, axis, bend = ([TensorValue(vector)] for vector in self._vectors())
        width, length = (TensorValue(size.unsqueeze(-1)) for size in (self.width, self.length))
        aspect = width / length
        entries = arc_entries(self.dim, loc, axis, bend, width.log(), aspect, 1 - aspect)
        x = [TensorValue(value.to(torch.promote_types(value.dtype, self.loc.dtype)))]
        return arc_log_density(x, entries, self.dim, self.antipodal, whole_dot).tensor.squeeze(-1)

    def rsample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        shape = torch.Size([*sample_shape, *self.batch_shape])
        like: dict[str, Any] = {"dtype": self.loc.dtype, "device": self.loc.device}
        is_core = torch.rand(*shape, 1, **like) >= OUTLIERS
        half_degrees = (self.dim - 1) / 2 + POWER * is_core.to(self.loc.dtype)
        divisor = (2 * torch._standard_gamma(half_degrees)).sqrt()
        x = self._place(tangent_part(torch.randn(*shape, self.dim, **like), self.loc), divisor)
        return torch.where(torch.rand(*shape, 1, **like) < 0.5, x, -x) if self.antipodal else x

    def _from_cube(self, u: Tensor) -> Weighted:
        def one_sided(u: Tensor) -> Weighted:
            y, k, log_weights = even_directions(u, self.dim, self.loc), self.dim - 1, None
            p, q = (1 - y[..., :1]) / 2, (1 + y[..., :1]) / 2
            if self.dim == 3:  # There p is uniform, and each part of the spot has a quantile.
                core = ((q - OUTLIERS).clamp(min=1e-9) / (1 - OUTLIERS)) ** (1 / (POWER + 1))
                rho = torch.where(q > OUTLIERS, core, q / OUTLIERS).clamp(max=1)
            else:  # A Cauchy variable of the same width stands in, with bounded weights.
                square_scale = k / (k + 2 * POWER)
                rho = q / (total := q + square_scale * p)
                log_weights = spot_height(TensorValue(rho), self.dim).tensor.log()
                log_weights = (log_weights + k * (square_scale**0.5 / total).log()).squeeze(-1)
            tangent = assemble(self.loc, 0 * p[..., 0], (1 - rho).sqrt() * _unit(y[..., 1:]))
            return self._place(tangent, rho.sqrt()), log_weights

        return with_even_signs(one_sided, u) if self.antipodal else one_sided(u)

    def _place(self, tangent: Tensor, divisor: Tensor) -> Tensor:
        """The image of the spot's point whose coordinates are tangent/divisor, however far out."""
        loc, axis, bend = self._vectors()
        width, length = self.width.unsqueeze(-1), self.length.unsqueeze(-1)
        v = width * tangent + (length - width) * dot(tangent, axis).unsqueeze(-1) * axis
        v = v / math.sqrt(spot_variance(self.dim))
        square, along, square_bend = (
            dot(*pair).unsqueeze(-1) for pair in ((v, v), (bend, v), (bend, bend))
        )
        cosine = divisor * (divisor + 2 * along) + (square_bend - 0.25) * square
        return normalize(cosine * loc + divisor * v + square * bend)


def _unit(vector: Tensor) -> Tensor:
    """Zero stays zero."""
    return vector * (dot(vector, vector).unsqueeze(-1) + 1e-24).rsqrt()
