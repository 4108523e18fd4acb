"""Layers that are Möbius transports: to a built-in target, or to a user's own."""

import inspect
import math
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor, nn
from torch.distributions import transform_to

from torchsphere.distributions.symmetric import RotationallySymmetric
from torchsphere.formulas.kinds import KINDS, TARGETS
from torchsphere.nn.layer import Layer, require_dim, working_dtype
from torchsphere.nn.stack import StackTransform
from torchsphere.sphere.constraints import require
from torchsphere.sphere.geometry import normalize
from torchsphere.support import limits
from torchsphere.support.errors import InputError, unknown
from torchsphere.transforms.base import Chain, SphereTransform
from torchsphere.transforms.transport import MobiusTransport

BINS = 8
EVEN_TARGETS = ("acg", *(f"cardioid-{order}" for order in (2, 4, 6, 8)))


def axis_length(dim: int) -> float:
    """The usual length of an unnormalized axis: the longer it is, the slower a step turns it."""
    return 4 * math.sqrt(dim / 3)


def identity_layers(kind: str, count: int, dim: int, bins: int) -> Tensor:
    """Parameters with random axes and targets at or near the uniform."""
    layers = _random_axes(count, dim, KINDS[kind].n_shape(bins))
    if kind == "bump" and not layers.is_meta:
        # Light, and narrow enough to tile S² between them: broad bumps never become local.
        layers[:, dim], layers[:, dim + 1] = -math.log(1000 * count), math.log(20 + count)
    return layers


def _random_axes(count: int, dim: int, n_shape: int) -> Tensor:
    limits.require_count("the number of parameters", count * (dim + n_shape), 1, limits.PARAMETERS)
    layers = torch.zeros(count, dim + n_shape)
    if not layers.is_meta:  # arithmetic there imports torch's compiler, which takes a second
        layers[:, :dim] = axis_length(dim) * normalize(torch.randn(count, dim))
    return layers


class Transport(Layer):
    r"""Möbius transports to a rotationally symmetric target, each with its own axis and shape.

    A layer moves the cosine :math:`t` to its axis by :math:`F^{-1} \circ F_0`, where :math:`F` and
    :math:`F_0` are the cdfs of :math:`t` under the target and the uniform distribution. Its
    log-determinant is minus the log of the target's density over the uniform's.

    Targets given by name start near the identity and run as fused kernels. Your own is integrated
    numerically, once for each layer, and with a context once for each example too.

    Args:
        dim: the length of the vectors.
        layers: the number of transports. One tensor, `[layers, dim + shape]`, holds them all.
        target: "bump", "cauchy", "acg", "vmf", "poisson", "power", "cardioid" or "cardioid-2" to
            "cardioid-8". Or a subclass of `RotationallySymmetric`, whose parameters are learned
            within their `arg_constraints`.
        start: for such a subclass, its parameters' first values, best near the uniform. One that
            is left out is a single number, in the middle of its interval or 1 from its bound.

    Example:
        >>> class Belt(ts.RotationallySymmetric):
        ...     arg_constraints = {"depth": torch.distributions.constraints.positive}
        ...
        ...     def unnormalized_log_density(self, p, q):
        ...         return -self.depth * (q - p) ** 2
        >>> layer = ts.nn.Transport(3, 2, Belt, start={"depth": 0.1})
        >>> y, log_det = layer().forward_and_log_det(torch.eye(3))
        >>> y.shape, log_det.shape
        (torch.Size([3, 3]), torch.Size([3]))
    """

    target: type[RotationallySymmetric] | None = None

    def __init__(
        self,
        dim: int,
        layers: int,
        target: str | type[RotationallySymmetric],
        start: Mapping[str, Any] | None = None,
    ) -> None:
        super().__init__()
        self.dim, count = require_dim(dim), limits.require_count("layers", layers, 1, limits.LAYERS)
        if is_target(target):
            self.target, self.kind = target, target.__name__  # type: ignore[assignment, union-attr]
            rows = self._start_own(count, start or {})
        elif not isinstance(target, str) or target not in TARGETS:
            raise unknown("target", target, TARGETS)
        elif start:
            raise InputError(f"start is for a target of your own, not for {target!r}")
        else:
            self.kind, rows = target, self._identity(target, count)
        self.layers = nn.Parameter(rows)

    @property
    def n_offsets(self) -> int:
        return self.layers.numel()

    @property
    def odd(self) -> bool:  # type: ignore[override]
        return self.target is None and self.kind in EVEN_TARGETS

    def forward(self, offsets: Tensor | None = None) -> SphereTransform:
        if self.target is None:
            return StackTransform(self._rows(offsets), self.kind, self.dim)
        return Chain([MobiusTransport(target) for target in self._own_targets(offsets)])

    @torch.no_grad()
    def initialize(self, points: Tensor) -> None:
        """Put the axes on data points, if the target can shape a small region by itself."""
        if self._is_local():
            chosen = points[torch.randint(len(points), (len(self.layers),))]
            self.layers[:, : self.dim] = axis_length(self.dim) * chosen

    def arguments(self) -> dict[str, Any]:
        own = {"start": self._start} if self.target and self._start else {}
        return {
            "dim": self.dim,
            "layers": len(self.layers),
            "target": self.target or self.kind,
            **own,
        }

    def extra_repr(self) -> str:
        return f"{len(self.layers)} × {self.kind}"

    def _identity(self, kind: str, count: int) -> Tensor:
        return identity_layers(kind, count, self.dim, BINS)

    def _rows(self, offsets: Tensor | None) -> Tensor:
        layers: Tensor = self.layers
        return layers if offsets is None else layers + offsets.unflatten(-1, layers.shape)

    def _is_local(self) -> bool:
        return self.dim <= 3 and (self.target is not None or self.kind in ("spline", "bump"))

    def _start_own(self, count: int, start: Mapping[str, Any]) -> Tensor:
        assert self.target is not None
        wanted = {name: kind for name, kind in self.target.arg_constraints.items() if name != "loc"}
        free = {name: torch.zeros((), device="cpu") for name in wanted}
        for name, given in start.items():
            if name not in wanted:
                raise unknown(f"parameter of {self.kind}", name, wanted)
            value = torch.as_tensor(given, dtype=torch.float64, device="cpu")
            require(name, value, wanted[name])
            free[name] = transform_to(wanted[name]).inv(value)
        for name, value in free.items():
            if value.dim() != wanted[name].event_dim or not value.isfinite().all():
                raise InputError(f"{self.kind} needs a start for {name}, inside {wanted[name]}")
        self._start = {
            name: torch.as_tensor(value, device="cpu").tolist() for name, value in start.items()
        }
        self._shapes = {name: value.shape for name, value in free.items()}
        accepted = inspect.signature(self.target).parameters
        self._unchecked = {"validate_args": False} if "validate_args" in accepted else {}
        rows = _random_axes(count, self.dim, sum(value.numel() for value in free.values()))
        if free and not rows.is_meta:
            rows[:, self.dim :] = torch.cat([value.flatten() for value in free.values()])
        return rows

    def _own_targets(self, offsets: Tensor | None) -> list[RotationallySymmetric]:
        rows = self._rows(offsets)
        return [self._own_target(row) for row in rows.to(working_dtype(rows)).unbind(-2)]

    def _own_target(self, row: Tensor) -> RotationallySymmetric:
        assert self.target is not None
        axis, *parts = row.split(
            [self.dim, *(shape.numel() for shape in self._shapes.values())], -1
        )
        values = {
            name: transform_to(self.target.arg_constraints[name])(
                part.reshape(row.shape[:-1] + shape)
            )
            for (name, shape), part in zip(self._shapes.items(), parts, strict=True)
        }
        return self.target(normalize(axis), **values, **self._unchecked)


def is_target(value: object) -> bool:
    return isinstance(value, type) and issubclass(value, RotationallySymmetric)
