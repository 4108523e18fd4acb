"""A fitted model."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Annotated, Any, Literal, Self

import torch
from pydantic import Field, StrictBool, StrictInt
from torch import Tensor
from torch.distributions import Distribution

from torchsphere.inference import cones
from torchsphere.inference.families import FAMILIES, build_law, family_of
from torchsphere.inference.mass import mass_direction
from torchsphere.support import limits
from torchsphere.support.errors import InputError
from torchsphere.support.schema import Section, validated

TWO_MODES = "has two modes, since twice the ovalness exceeds the concentration"
ROUGH_CONE = "the cone about loc is rough: it may cover less than its level"


class _Architecture(Section):
    kind: Literal["fit"]
    model: str
    dim: Annotated[StrictInt, Field(ge=2, le=limits.DIM)]
    log_likelihood: Annotated[float, Field(allow_inf_nan=False)]
    n_points: Annotated[float, Field(gt=0, allow_inf_nan=False)]
    converged: StrictBool
    boundary: tuple[str, ...]


@dataclass(frozen=True, eq=False, repr=False)
class FitResult:
    """A maximum-likelihood fit. Like a flow, it gives its distribution when called."""

    model: str
    dim: int
    parameters: dict[str, Tensor]
    standard_errors: dict[str, Tensor]
    """Entry by entry, for `parameters` and `summaries`. An undetermined parameter has none."""
    loc_variances: Tensor | None
    """The principal variances of the estimate of `loc`, in square radians."""
    log_likelihood: float
    n_points: float
    """The number of points, or the sum of their weights."""
    converged: bool
    boundary: tuple[str, ...]
    """The parameters that lie at an edge of their range, or that the data do not determine."""

    context = 0
    dtype = torch.float64

    def __call__(self) -> Distribution:
        return self.distribution

    @property
    def distribution(self) -> Distribution:
        return build_law(self.model, self.dim, self.parameters, validate=None)

    @property
    def summaries(self) -> dict[str, Tensor]:
        """Numbers that describe a vector or matrix parameter, such as `rho`, the norm of `phi`."""
        groups = FAMILIES[self.model].summaries(self.parameters).values()
        return {name: value for group in groups for name, value in group.items()}

    @property
    def n_parameters(self) -> int:
        return FAMILIES[self.model].n_parameters(self.dim)

    @property
    def aic(self) -> float:
        return 2 * self.n_parameters - 2 * self.log_likelihood

    @property
    def aicc(self) -> float:
        """AIC corrected for the sample size. Infinite unless n exceeds the parameters by two."""
        count, spare = self.n_parameters, self.n_points - self.n_parameters - 1
        return self.aic + 2 * count * (count + 1) / spare if spare > 0 else math.inf

    @property
    def bic(self) -> float:
        return math.log(self.n_points) * self.n_parameters - 2 * self.log_likelihood

    @cached_property
    def direction(self) -> Tensor | None:
        """Where the law's mass is, which `loc` need not be. None for the uniform and a girdle."""
        if not self.parameters:
            return None
        return mass_direction(FAMILIES[self.model], self.distribution, self.parameters["loc"])

    @property
    def alpha95(self) -> float | None:
        """The 95 % cone about `direction` in degrees, or None where it may cover less."""
        if cones.covers(self._estimate) and self.direction is self.parameters["loc"]:
            return self.confidence_cone()
        return None

    @property
    def notes(self) -> list[str]:
        """What to know before trusting the numbers."""
        notes, at = [], self.parameters
        if self.model == "kent" and 2 * at["ovalness"] > at["concentration"]:
            notes.append(TWO_MODES)
        if not self.converged:
            notes.append("did not converge: the maximum may be higher, and the errors are rough")
        if unknown := [name for name in self.boundary if name not in self.standard_errors]:
            notes.append(
                "on a boundary, or not determined by the data, and so without a standard error: "
                + ", ".join(unknown)
            )
        if len(unknown) < len(self.boundary):
            notes.append("the likelihood is highest in the limit where loc meets a data point")
        if not FAMILIES[self.model].smooth:
            notes.append("the likelihood jumps at each data point, so the errors are approximate")
        if self.n_points < FAMILIES[self.model].least_points(self.dim):
            notes.append(
                f"the weights count as only {self.n_points:g} points in all: if they are shares, "
                "scale them to the sample size, or the errors, AIC and BIC mean nothing"
            )
        if self.loc_variances is not None and not cones.covers(self._estimate):
            notes.append(ROUGH_CONE)
        return notes

    def confidence_cone(self, level: float = 0.95) -> float | None:
        """The half-angle, in degrees, of the cone about `loc`. None if it is not determined.

        `notes` says where it is only rough.
        """
        if not 0 < level < 1:
            raise InputError(f"level must lie between 0 and 1, not {level}")
        return cones.cone(self._estimate, level)

    @property
    def _estimate(self) -> cones.Estimate:
        numbers = (self.parameters, self.loc_variances, self.n_points, self.n_parameters)
        return cones.Estimate(self.model, self.dim, *numbers, self.converged and not self.boundary)

    def __repr__(self) -> str:
        numbers = {**self.parameters, **self.summaries}
        parts = [
            f"{self.model!r}",
            f"log_likelihood={self.log_likelihood:.3f}",
            *(f"{name}={value:.6g}" for name, value in numbers.items() if value.ndim == 0),
            *([] if self.converged else ["converged=False"]),
            *([f"boundary={self.boundary}"] if self.boundary else []),
        ]
        return f"FitResult({', '.join(parts)})"

    def architecture(self) -> dict[str, Any]:
        """Everything but the tensors, as plain data."""
        values = {
            name: getattr(self, name) for name in _Architecture.model_fields if name != "kind"
        }
        return _Architecture(kind="fit", **values).model_dump(mode="json")

    def state_dict(self) -> dict[str, Tensor]:
        return {
            **{f"parameters.{name}": value for name, value in self.parameters.items()},
            **{f"standard_errors.{name}": value for name, value in self.standard_errors.items()},
            **({} if self.loc_variances is None else {"loc_variances": self.loc_variances}),
        }

    @classmethod
    def restore(cls, architecture: Mapping[str, Any], tensors: Mapping[str, Tensor]) -> Self:
        """The inverse of `architecture` and `state_dict`, which trusts neither."""
        header: _Architecture = validated(_Architecture, architecture, "architecture")
        family, rest = family_of(header.model, header.dim), dict(tensors)
        if strangers := set(header.boundary) - set(family.charts):
            raise InputError(f"{header.model} has no parameter {min(strangers)!r}")
        parameters = {
            name: _take(rest, f"parameters.{name}", (header.dim,) * chart.rank)
            for name, chart in family.charts.items()
        }
        build_law(header.model, header.dim, parameters, validate=True)
        errors = {}
        for name, summaries in family.summaries(parameters).items():
            for key, value in {name: parameters[name], **summaries}.items():
                if f"standard_errors.{key}" in rest or name not in header.boundary:
                    errors[key] = _take(rest, f"standard_errors.{key}", value.shape)
        variances = _take(rest, "loc_variances", (header.dim - 1,)) if "loc" in errors else None
        if rest:
            raise InputError(f"a {header.model} fit has no tensor {min(rest)!r}")
        if any(error.min() < 0 for error in errors.values()):
            raise InputError("a standard error is negative")
        if variances is not None and variances.min() <= 0:
            raise InputError("loc_variances must be positive")
        return cls(
            parameters=parameters,
            standard_errors=errors,
            loc_variances=variances,
            **header.model_dump(exclude={"kind"}),
        )


def _take(tensors: dict[str, Tensor], name: str, shape: tuple[int, ...]) -> Tensor:
    if name not in tensors:
        raise InputError(f"the tensor {name!r} is missing")
    value = tensors.pop(name)
    if not isinstance(value, Tensor) or value.dtype != torch.float64 or value.shape != shape:
        raise InputError(f"{name} must be a float64 tensor of shape {tuple(shape)}")
    if not value.isfinite().all():
        raise InputError(f"{name} is not finite")
    return value
