"""The head that is a flow, for a direction, an axis or a rotation."""

from typing import Any

from torchsphere.models.flows.flow import SphereFlow
from torchsphere.nn.conditioning import gated
from torchsphere.sphere.symmetry import Symmetry
from torchsphere.support import limits

HEAD_HIDDEN = (96, 96, 96)
_LONGEST_FULL_MATRIX = 16


def head_layers(dim: int, antipodal: bool) -> list[Any]:
    """From the base: splines for the shape, a matrix for the stretch, and a zoom to the place."""
    zoom = [] if antipodal else ["cauchy"]
    if dim > _LONGEST_FULL_MATRIX:  # There one axis moves little, and a matrix has dim² numbers.
        return [{"spline": 4}, "scaling", *zoom]
    return [{"spline": 32}, {"dense": 1, "conditional": True}, *zoom]


class SphereHead(SphereFlow):
    r"""A flow from features, whose draws have gradients: `head(c)` is a batch of distributions.

    From the base, 32 splines give the shape, a full matrix stretches it, and a conformal map zooms
    to its place, from a tenth of a degree to the whole sphere. A gated network reads them all from
    the context. Train it with Adam at 1e-3, and let that rate fall to zero for sharp posteriors.

    It measures the scale of its features over its first training batches, or in `initialize`. For
    several factors, see `ProductFlow(head=True)`.

    Args:
        dim: the length of the vectors.
        context: the number of features.
        antipodal: whether x and −x are the same: a head for axes, and in dim 4 for rotations.
        symmetry: for rotations, the object's group, as in `SphereFlow`.
        standardize: whether to measure the features. If not, they should be of about unit size.

    Example:
        >>> head = ts.SphereHead(3, context=16)
        >>> features, directions = torch.randn(64, 16), ts.SphericalUniform(3).sample((64,))
        >>> (-head(features).log_prob(directions).mean()).backward()
        >>> head(features).rsample((10,)).shape
        torch.Size([10, 64, 3])
    """

    def __init__(
        self,
        dim: int,
        context: int,
        antipodal: bool = False,
        *,
        symmetry: Symmetry | None = None,
        standardize: bool = True,
    ) -> None:
        limits.require_count("context", context, 1, limits.WIDTH)
        is_odd = antipodal or symmetry is not None
        super().__init__(
            dim,
            head_layers(limits.require_count("dim", dim, 2, limits.DIM), is_odd),
            context,
            hidden=HEAD_HIDDEN,
            antipodal=antipodal,
            conditioner=gated(standardize),
            symmetry=symmetry,
        )
