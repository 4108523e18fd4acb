"""Constraints on directions and on the parameters of maps, with errors that name the cause."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from numbers import Real
from typing import Any

import torch
from pyro.distributions.transforms import Normalize
from pyro.ops.tensor_utils import safe_normalize
from torch import Tensor
from torch.distributions import Distribution, Transform, biject_to, constraints, transform_to

from torchsphere.sphere.geometry import matmul, normalize
from torchsphere.support import limits
from torchsphere.support.errors import InputError

REAL = "real"
Bounds = tuple[float, float]
UNBOUNDED = (-math.inf, math.inf)
_is_unchecked = ContextVar("is_unchecked", default=False)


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


class Product(constraints.Constraint):
    """Factors side by side in the last dimension: unit vectors of given lengths, and "real"s.

    A real may have bounds, as in `("real", 0.0, None)`.
    """

    event_dim = 1
    # It is no dictionary, because sbi sets a dictionary's keys as attributes when it moves a prior.
    _bounds: tuple[tuple[int, Bounds], ...] = ()

    def __init__(self, factors: Sequence[Any]) -> None:
        if isinstance(factors, str) or not isinstance(factors, Sequence):
            raise InputError(f'factors must be a list such as [2, 3, "real"], got {factors!r}')
        limits.require_count("the number of factors", len(factors), 1, limits.FACTORS)
        given = {k: _read_bounds(f) for k, f in enumerate(factors) if isinstance(f, (tuple, list))}
        self.bounds = {place: ends for place, ends in given.items() if ends != UNBOUNDED}
        factors = [REAL if place in given else factor for place, factor in enumerate(factors)]
        name = 'a factor that is not "real" is the length of its vectors, which'
        self.factors: tuple[int | str, ...] = tuple(
            REAL if factor == REAL else limits.require_count(name, factor, 2, limits.DIM)
            for factor in factors
        )
        self.sizes = [1 if isinstance(factor, str) else factor for factor in self.factors]
        self.dim = sum(self.sizes)

    @property
    def bounds(self) -> dict[int, Bounds]:
        """Of the real factors that have any, by position."""
        return dict(self._bounds)

    @bounds.setter
    def bounds(self, bounds: dict[int, Bounds]) -> None:
        self._bounds = tuple(bounds.items())

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():  # An earlier release pickled `bounds` itself.
            setattr(self, name, value)

    @property
    def written(self) -> list[Any]:
        """The factors with their bounds, as plain data."""
        ends = {
            k: [end if math.isfinite(end) else None for end in b] for k, b in self.bounds.items()
        }
        return [[REAL, *ends[k]] if k in ends else factor for k, factor in enumerate(self.factors)]

    def split(self, value: Tensor) -> list[Tensor]:
        """Each factor's `[..., size]` coordinates. Those of a real have size 1."""
        return list(value.split(self.sizes, -1))

    def project(self, value: Tensor) -> Tensor:
        """With each sphere's coordinates normalized."""
        return torch.cat([x if x.shape[-1] == 1 else normalize(x) for x in self.split(value)], -1)

    def confine(self, value: Tensor) -> Tensor:
        """`project`, and reflect each number that noise has carried past a bound."""
        if not self.bounds:
            return self.project(value)
        parts = self.split(self.project(value))
        for place, (low, high) in self.bounds.items():
            inside = parts[place].clamp(low, high)
            parts[place] = (2 * inside - parts[place]).clamp(low, high)
        return torch.cat(parts, -1)

    def of_factor(self, place: int) -> constraints.Constraint:
        if place in self.bounds:
            return constraints.interval(*self.bounds[place])
        return constraints.real if self.factors[place] == REAL else sphere

    def bounding(self, place: int) -> Transform:
        """The bijection from the real line to a factor's bounds, or the identity if it has none."""
        low, high = self.bounds.get(place, UNBOUNDED)
        if math.isfinite(high - low):
            return biject_to(constraints.interval(low, high))
        if math.isfinite(low):
            return biject_to(constraints.greater_than(low))
        return biject_to(constraints.less_than(high) if math.isfinite(high) else constraints.real)

    def check(self, value: Tensor) -> Tensor:
        parts = self.split(value)
        valid = [x[..., 0].isfinite() if x.shape[-1] == 1 else sphere.check(x) for x in parts]
        valid += [self.of_factor(place).check(parts[place][..., 0]) for place in self.bounds]
        return torch.stack(valid).all(0)

    def __repr__(self) -> str:
        return f"Product({self.written})"


def _read_bounds(factor: Sequence[Any]) -> Bounds:
    if len(factor) == 3 and factor[0] == REAL:
        ends = [
            open_end if end is None else end
            for end, open_end in zip(factor[1:], UNBOUNDED, strict=True)
        ]
        if all(isinstance(end, Real) for end in ends) and ends[0] < ends[1]:
            return float(ends[0]), float(ends[1])
    raise InputError(f'a bounded factor is ("real", low, high), with low < high; got {factor!r}')


class _Projection(Transform):
    """What Pyro's `Normalize` is to one sphere."""

    domain = constraints.real_vector

    def __init__(self, product: Product) -> None:
        super().__init__()
        self.codomain = self.product = product

    def _call(self, x: Tensor) -> Tensor:
        parts = [x if x.shape[-1] == 1 else safe_normalize(x) for x in self.product.split(x)]
        return torch.cat([self.product.bounding(k)(part) for k, part in enumerate(parts)], -1)

    def _inverse(self, y: Tensor) -> Tensor:
        parts = enumerate(self.product.split(y))
        return torch.cat([self.product.bounding(k).inv(x) for k, x in parts], -1)


class _NoBijection(Transform):
    """The projection, for libraries that ask `biject_to` for a map and may only optimize by it.

    No bijection joins a sphere to the space around it, so any Jacobian would give a wrong density.
    """

    domain = constraints.real_vector

    def __init__(self, support: constraints.Constraint) -> None:
        super().__init__()
        self.codomain = support

    def _call(self, x: Tensor) -> Tensor:
        return transform_to(self.codomain)(x)

    def _inverse(self, y: Tensor) -> Tensor:
        return transform_to(self.codomain).inv(y)

    def with_cache(self, cache_size: int = 1) -> Transform:
        return self

    def log_abs_det_jacobian(self, x: Tensor, y: Tensor) -> Tensor:
        raise NotImplementedError(
            "a direction has no density in unconstrained space. In Pyro, reparametrize its site "
            "with ts.SphereReparam(); in sbi, keep the default, sample_with='direct'"
        )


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


transform_to.register(Product, _Projection)
biject_to.register(_Sphere, _NoBijection)
biject_to.register(Product, _NoBijection)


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
    return wanted and not torch.compiler.is_compiling() and not _is_unchecked.get()


@contextmanager
def unchecked() -> Iterator[None]:
    """No check of values in this thread, since each would wait for the device."""
    token = _is_unchecked.set(True)
    try:
        yield
    finally:
        _is_unchecked.reset(token)


def require(name: str, value: Tensor, constraint: constraints.Constraint) -> None:
    """Raise an `InputError` that shows the first entry of `value` outside `constraint`."""
    if isinstance(constraint, Product):
        for place, x in enumerate(constraint.split(value)):
            require(f"factor {place} of {name}", x, constraint.of_factor(place))
        return
    # A finite sum takes one quick pass, and proves that every term is finite.
    is_finite = constraint in (sphere, ball) or torch._is_all_true(value.detach().sum().isfinite())
    if not (is_finite or torch._is_all_true(value.isfinite())):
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
