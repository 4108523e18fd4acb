"""Constraints on directions and on the parameters of maps, with errors that name the cause."""

import torch
from pyro.distributions.transforms import Normalize
from torch import Tensor
from torch.distributions import Distribution, Transform, biject_to, constraints, transform_to

from torchsphere.errors import InputError
from torchsphere.geometry import matmul


def _tolerance(dtype: torch.dtype) -> float:
    # Wide enough for a float32 result, also after a cast to float64.
    return max(1e-4, 2 * torch.finfo(dtype).eps)


def _norm(value: Tensor) -> Tensor:
    return torch.linalg.vector_norm(value if value.is_floating_point() else value.float(), dim=-1)


class _Sphere(constraints.Constraint):
    """Unit vectors in the last dimension."""

    event_dim = 1

    def check(self, value: Tensor) -> Tensor:
        norm = _norm(value)
        return (norm - 1).abs() <= _tolerance(norm.dtype)


class _Ball(constraints.Constraint):
    """Vectors of norm below 1 in the last dimension."""

    event_dim = 1

    def check(self, value: Tensor) -> Tensor:
        return _norm(value) < 1


class _Orthogonal(constraints.Constraint):
    """Orthogonal matrices."""

    event_dim = 2

    def check(self, value: Tensor) -> Tensor:
        identity = torch.eye(value.shape[-1], device=value.device)
        matrix = value.to(torch.promote_types(value.dtype, torch.float32))
        error = matmul(matrix.mT, matrix) - identity
        return error.abs().amax((-2, -1)) <= _tolerance(value.dtype)


class _Invertible(constraints.Constraint):
    """Invertible matrices."""

    event_dim = 2

    def check(self, value: Tensor) -> Tensor:
        return torch.linalg.slogdet(value).logabsdet.isfinite()


class _PositiveDefinite(constraints.Constraint):
    """Symmetric positive-definite matrices. Torch's own check branches, and so fails in vmap."""

    event_dim = 2

    def check(self, value: Tensor) -> Tensor:
        asymmetry, size = (value - value.mT).abs().amax((-2, -1)), value.abs().amax((-2, -1))
        symmetric = asymmetry <= _tolerance(value.dtype) * size
        return symmetric & (torch.linalg.cholesky_ex(value).info == 0)


class _OpenInterval(constraints.interval):
    """An interval without its ends."""

    def check(self, value: Tensor) -> Tensor:
        return (self.lower_bound < value) & (value < self.upper_bound)


sphere = _Sphere()
ball = _Ball()
orthogonal = _Orthogonal()
invertible = _Invertible()
positive_definite = _PositiveDefinite()
open_interval = _OpenInterval


@transform_to.register(_Sphere)
def _transform_to_sphere(constraint: _Sphere) -> Transform:
    return Normalize()


@transform_to.register(_PositiveDefinite)
def _transform_to_positive_definite(constraint: _PositiveDefinite) -> Transform:
    return transform_to(constraints.positive_definite)


@transform_to.register(_OpenInterval)
@biject_to.register(_OpenInterval)
def _transform_to_open_interval(constraint: _OpenInterval) -> Transform:
    return transform_to(constraints.interval(constraint.lower_bound, constraint.upper_bound))


def should_validate(validate_args: bool | None) -> bool:
    """Follow torch's default, except under compilation, which cannot branch on a value."""
    wanted = Distribution._validate_args if validate_args is None else validate_args
    return wanted and not torch.compiler.is_compiling()


def require(name: str, value: Tensor, constraint: constraints.Constraint) -> None:
    """Raise an `InputError` that shows the first entry of `value` outside `constraint`."""
    if constraint not in (sphere, ball) and not torch._is_all_true(value.isfinite()):
        raise InputError(f"{name} must be finite, but holds {value[~value.isfinite()][0].item()}")
    # Torch's constraints on vectors and matrices cannot check an empty batch.
    if constraint is constraints.real or value.numel() == 0:
        return
    valid = constraint.check(value)
    if torch._is_all_true(valid):
        return
    culprit = value.detach()[~valid][0]
    if constraint is sphere:
        raise InputError(f"{name} must be a unit vector, but has norm {_norm(culprit):.7g}")
    if constraint is ball:
        raise InputError(f"{name} must have norm below 1, but has norm {_norm(culprit):.7g}")
    found = f", but is {culprit:.7g}" if culprit.ndim == 0 else ""
    raise InputError(f"{name} must satisfy the constraint {constraint}{found}")
