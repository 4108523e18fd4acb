"""What every map of the sphere shares, with its inverse and the chain of several."""

from collections.abc import Sequence

import torch
from torch import Tensor
from torch.distributions import Transform
from torch.distributions.constraints import Constraint

from torchsphere.sphere.constraints import sphere


class SphereTransform(Transform):
    """Base class of the invertible transforms of the sphere.

    A subclass defines :meth:`forward_and_log_det` and :meth:`inverse_and_log_det`, and
    `forward_shape` if it has batched parameters. It then works as any
    `torch.distributions.Transform` does. Log-determinants are with respect to surface area.

    Args:
        cache_size: 0 or 1, as in torch, but nothing is ever cached: a cached pair (x, y) would
            cut the gradient of `T.inv(y)` with respect to the parameters.

    Example:
        >>> class Reverse(ts.SphereTransform):
        ...     def forward_and_log_det(self, x):
        ...         return x.flip(-1), x.new_zeros(x.shape[:-1])
        ...
        ...     def inverse_and_log_det(self, y):
        ...         return self.forward_and_log_det(y)
        >>> Reverse()(torch.tensor([0.6, 0.8, 0.0]))
        tensor([0.0000, 0.8000, 0.6000])
    """

    domain: Constraint = sphere
    codomain: Constraint = sphere
    bijective = True

    def __init__(self, cache_size: int = 0) -> None:
        if cache_size not in (0, 1):
            raise ValueError("cache_size must be 0 or 1")
        super().__init__()

    def forward_and_log_det(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return y = T(x), of shape `(..., dim)`, and the log-determinant, of shape `(...)`."""
        raise NotImplementedError

    def inverse_and_log_det(self, y: Tensor) -> tuple[Tensor, Tensor]:
        """Return x = T⁻¹(y), of shape `(..., dim)`, and the inverse's log-determinant at y."""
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


class TwoWayTransform(SphereTransform):
    """A map from a base to the data, whose two directions are one method."""

    def forward_and_log_det(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return self._move(x, False)

    def inverse_and_log_det(self, y: Tensor) -> tuple[Tensor, Tensor]:
        return self._move(y, True)

    def _move(self, x: Tensor, to_base: bool, /) -> tuple[Tensor, Tensor]:
        raise NotImplementedError


class _Inverse(SphereTransform):
    """The inverse of a transform. Torch's own class loses the transform when pickled or copied."""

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


class Chain(SphereTransform):
    """The parts one after another. They may be any of torch's transforms."""

    def __init__(self, parts: Sequence[Transform]) -> None:
        super().__init__()
        self.parts = parts

    def forward_shape(self, shape: Sequence[int]) -> torch.Size:
        for part in self.parts:
            shape = part.forward_shape(shape)
        return torch.Size(shape)

    def forward_and_log_det(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return _through(self.parts, x)

    def inverse_and_log_det(self, y: Tensor) -> tuple[Tensor, Tensor]:
        return _through([part.inv for part in reversed(self.parts)], y)


def _through(parts: Sequence[Transform], x: Tensor) -> tuple[Tensor, Tensor]:
    total = None
    for part in parts:
        if isinstance(part, SphereTransform):
            x, log_det = part.forward_and_log_det(x)
        else:
            before, x = x, part(x)
            log_det = part.log_abs_det_jacobian(before, x)
        total = log_det if total is None else total + log_det
    return x, x.new_zeros(()) if total is None else total
