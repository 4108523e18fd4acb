"""What every map of the sphere shares."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.distributions import Transform
from torch.distributions.constraints import Constraint

from torchsphere.sphere.constraints import sphere


class SphereTransform(Transform):
    """A bijection of the sphere that gives its value and log-determinant in one call.

    A subclass defines `forward_and_log_det` and `inverse_and_log_det`, and `forward_shape` if it
    has batched parameters. `cache_size` is accepted, but nothing is ever cached: a cached pair
    (x, y) would cut the gradient of `T.inv(y)` in the parameters.
    """

    domain: Constraint = sphere
    codomain: Constraint = sphere
    bijective = True

    def __init__(self, cache_size: int = 0) -> None:
        if cache_size not in (0, 1):
            raise ValueError("cache_size must be 0 or 1")
        super().__init__()

    def forward_and_log_det(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """y = T(x) and log|det dT|(x)."""
        raise NotImplementedError

    def inverse_and_log_det(self, y: Tensor) -> tuple[Tensor, Tensor]:
        """x = T⁻¹(y) and log|det dT⁻¹|(y)."""
        raise NotImplementedError

    @property
    def inv(self) -> "SphereTransform":
        return _Inverse(self)

    def with_cache(self, cache_size: int = 1) -> "SphereTransform":
        return self

    def _call(self, x: Tensor) -> Tensor:
        return self.forward_and_log_det(x)[0]

    def _inverse(self, y: Tensor) -> Tensor:
        return self.inverse_and_log_det(y)[0]

    def log_abs_det_jacobian(self, x: Tensor, y: Tensor) -> Tensor:
        return -self.inverse_and_log_det(y)[1]

    def inverse_shape(self, shape: Sequence[int]) -> torch.Size:
        return self.forward_shape(shape)

    # Transform defines __eq__ as identity, which would leave it unhashable inside an nn.Module.
    __hash__ = object.__hash__


class _Inverse(SphereTransform):
    """The inverse of a map. Torch's own loses the map when it is pickled or copied."""

    def __init__(self, transform: SphereTransform) -> None:
        super().__init__()
        self.transform = transform

    @property
    def domain(self) -> Constraint:  # type: ignore[override]
        return self.transform.codomain

    @property
    def codomain(self) -> Constraint:  # type: ignore[override]
        return self.transform.domain

    @property
    def inv(self) -> SphereTransform:
        return self.transform

    def forward_and_log_det(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return self.transform.inverse_and_log_det(x)

    def inverse_and_log_det(self, y: Tensor) -> tuple[Tensor, Tensor]:
        return self.transform.forward_and_log_det(y)

    def log_abs_det_jacobian(self, x: Tensor, y: Tensor) -> Tensor:
        return -self.transform.log_abs_det_jacobian(y, x)

    def forward_shape(self, shape: Sequence[int]) -> torch.Size:
        return self.transform.inverse_shape(shape)

    def inverse_shape(self, shape: Sequence[int]) -> torch.Size:
        return self.transform.forward_shape(shape)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Inverse) and self.transform == other.transform

    def __hash__(self) -> int:
        return hash(self.transform)

    def __repr__(self) -> str:
        return f"{self.transform!r}.inv"
