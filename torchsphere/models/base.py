"""What flows, mixtures and kernel estimates share."""

from collections.abc import Mapping
from itertools import chain
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor
from torch.distributions import Distribution, constraints

from torchsphere.models.antipodal import Symmetrized
from torchsphere.nn.conditioner import Network
from torchsphere.nn.conditioning import offsets_from
from torchsphere.nn.fixed import Held
from torchsphere.nn.layer import require_flag
from torchsphere.nn.module import Module
from torchsphere.sphere.constraints import require, should_validate, sphere
from torchsphere.sphere.geometry import normalize
from torchsphere.sphere.sampling import seeded
from torchsphere.sphere.symmetry import Symmetry, Zone, group_for, written
from torchsphere.sphere.weights import checked_weights, require_some_weight, resampled
from torchsphere.support import limits
from torchsphere.support.errors import InputError


class SphereModel(Module):
    """A module that gives a distribution on the sphere when called."""

    support: constraints.Constraint = sphere
    antipodal: Any = False
    """Whether f(x) = f(−x), so that the model is one of axes."""
    symmetry: str | list[list[float]] | None = None
    """The group over which a model of rotations is averaged: its name, or its quaternions."""
    group: Tensor  # Its quaternions are no buffer, since no cast may round them.

    def __init__(
        self, dim: int, context: int = 0, antipodal: bool = False, symmetry: Symmetry | None = None
    ) -> None:
        super().__init__()
        self.antipodal = require_flag("antipodal", antipodal) or symmetry is not None
        self.dim = limits.require_count("dim", dim, 2, limits.DIM)
        self.context = limits.require_count("context", context, 0, limits.WIDTH)
        if symmetry is not None:
            self.group, self.symmetry = group_for(symmetry, self.dim), written(symmetry)

    @property
    def n_offsets(self) -> int:
        """The length of the vector that `from_offsets` takes."""
        return 0

    @property
    def dtype(self) -> torch.dtype:
        return self._some_tensor().dtype

    def _some_tensor(self) -> Tensor:
        return next(chain(self.parameters(), self.buffers()))

    def architecture(self) -> dict[str, Any]:
        """The kind and the arguments that rebuild this model, as plain data."""
        raise NotImplementedError

    def _symmetry(self) -> dict[str, Any]:
        described = {"antipodal": self.antipodal, "symmetry": self.symmetry}
        return {key: value for key, value in described.items() if value}

    def _architecture_of(self, part: "SphereModel") -> dict[str, Any]:
        """Unless it says otherwise, a part has its holder's symmetry and not its context."""
        described = part.architecture() | ({"conditional": True} if part.context else {})
        return described | ({"antipodal": False} if self.antipodal and not part.antipodal else {})

    def _require_part(self, name: str, part: "SphereModel") -> None:
        if part.support is not sphere:
            raise InputError(f"{name} must be a model on one sphere, not a {type(part).__name__}")
        if part.dim != self.dim or part.context not in (0, self.context):
            also = f", or one of {self.context} features" if self.context else ""
            raise InputError(f"{name} must have dim {self.dim} and no context{also}")

    def _distribution_of(
        self, part: "SphereModel", context: Tensor | None, offsets: Tensor | None = None
    ) -> Distribution:
        given = context if part.context else offsets
        distribution = part() if given is None else part(given)
        return Symmetrized(distribution) if self.antipodal and not part.antipodal else distribution

    def _require_context(self, name: str, context: Tensor | None) -> None:
        if not self.context:
            if context is not None:
                raise InputError(f"this {name} takes no context: build it with context=k")
        elif context is None or context.shape[-1:] != (self.context,):
            given = None if context is None else f"shape {tuple(context.shape)}"
            raise InputError(f"this {name} needs a context of {self.context} features, got {given}")
        elif should_validate(None):
            require("context", context, constraints.real)

    def _offsets(self, name: str, context: Tensor | None) -> Tensor | None:
        """What the conditioner makes of a context, if the model has one."""
        self._require_context(name, context)
        conditioner = self._modules.get("conditioner")
        if conditioner is None or context is None:
            return None
        return offsets_from(conditioner, context, self.n_offsets)

    def _require_offsets(self, offsets: Tensor) -> Tensor:
        self._require_values()
        if offsets.shape[-1:] != (self.n_offsets,):
            raise InputError(f"expected {self.n_offsets} offsets, got shape {tuple(offsets.shape)}")
        return offsets

    def _standardize(self, context: Tensor | None) -> None:
        conditioner = self._modules.get("conditioner")
        if isinstance(conditioner, Network) and context is not None:
            conditioner.standardize(context)

    def initialize(self, points: Any, context: Any = None, weights: Any = None) -> Self:
        """Start from the data as `fit_flow` does, before gradient descent; returns the model.

        It draws from torch's generator, and leaves frozen parts as they are. A kernel estimate
        inside the model that has not been fitted is uniform until its `fit` is called.

        Args:
            points: `[n, dim]` unit vectors, in any dtype and on any device.
            context: their `[n, context]` features, if the model takes any.
            weights: their `[n]` weights, in any unit.
        """
        points = self._read_points("points", points, least=1)
        context = self._read_context(context, len(points))
        points = points[rows := rows_by_weight(weights, len(points))]
        if self.symmetry is not None:
            points = Zone(points, self.group).fold(points)
        self._start(points, None if context is None else context[rows])
        return self

    def _read_points(self, name: str, points: Any, least: int = 0) -> Tensor:
        """Checked unit vectors, in the model's dtype and on its device."""
        points = as_rows(name, points, self.dim)
        if len(points) < least:
            raise InputError(f"{name} must have at least {least} row, but has {len(points)}")
        require(name, points, self.support)
        like = self._some_tensor()
        if points.element_size() < 4:
            points = self._project(points.float())
        return points.to(like.device, torch.promote_types(like.dtype, torch.float32))

    def _project(self, x: Tensor) -> Tensor:
        """The nearest point of the support."""
        return normalize(x)

    def _read_context(self, context: Any, rows: int) -> Tensor | None:
        if not self.context:
            if context is not None:
                raise InputError("this model takes no context: build it with context=k")
            return None
        if context is None:
            raise InputError(
                f"this model needs a context of {self.context} features for each point"
            )
        context = as_rows("context", context, self.context)
        if len(context) != rows:
            raise InputError(f"there are {rows} points, but {len(context)} rows of context")
        require("context", context, constraints.real)
        like = self._some_tensor()
        return context.to(like.device, torch.promote_types(like.dtype, torch.float32))

    def _start(self, points: Tensor, context: Tensor | None) -> None:
        """Before gradient descent, place the parameters where the data are."""

    def _finish(self, points: Tensor, validation: Tensor) -> None:
        """After gradient descent, fit the parts that it does not train: kernel estimates."""


class FixedLaw(SphereModel):
    """A distribution as a flow's base or a mixture's component."""

    def __init__(self, dim: int, given: Distribution | Mapping[str, Any]) -> None:
        super().__init__(dim)
        if isinstance(given, Distribution):
            self.require_event_shape(given)
            with seeded(0):
                is_on_sphere = sphere.check(given.sample()).all()
            if not is_on_sphere:
                raise InputError(f"{type(given).__name__} is not a distribution of unit vectors")
        self.held = Held(given)

    def forward(self) -> Distribution:
        return self.held()

    def require_event_shape(self, distribution: Distribution) -> None:
        if (shape := getattr(distribution, "event_shape", ())) != (self.dim,):
            raise InputError(
                f"expected a distribution of vectors of length {self.dim}, not {tuple(shape)}"
            )

    def architecture(self) -> dict[str, Any]:
        return {"kind": "fixed", "value": self.held.architecture()}


def rows_by_weight(weights: Any, count: int) -> Tensor | slice:
    """Unweighted rows that stand for the weighted ones. A row's copies are adjacent."""
    if weights is None:
        return slice(None)
    require_some_weight(values := checked_weights(weights, count))
    order = torch.randperm(count, device="cpu")
    return order[resampled(values[order.numpy()])]


def as_rows(name: str, values: Any, width: int | None) -> Tensor:
    """A tensor, array or nested list as a floating `[n, width]` tensor outside any graph."""
    if not isinstance(values, Tensor):
        try:
            values = torch.from_numpy(np.array(values, dtype=np.float64))
        except (TypeError, ValueError) as error:
            raise InputError(f"{name} must be a tensor or an array of numbers: {error}") from None
    if values.dim() != 2 or width not in (None, values.shape[1]):
        raise InputError(
            f"{name} must have shape (n, {width or 'columns'}), not {tuple(values.shape)}"
        )
    return values.detach() if values.is_floating_point() else values.float()
