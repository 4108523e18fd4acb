"""Models as plain data: the `model` section of a config, and the architecture in a saved file."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import torch
from pydantic import Discriminator, Tag, field_validator

from torchsphere import limits
from torchsphere.errors import InputError, unknown
from torchsphere.flows.flow import SphereFlow
from torchsphere.flows.kernel_estimate import KernelEstimate
from torchsphere.flows.mixture import SphereMixture
from torchsphere.flows.model import SphereModel
from torchsphere.schema import Section


class FlowSpec(Section):
    kind: Literal["flow"] = "flow"
    layers: Any = "auto"
    base: Base = "uniform"
    bins: int = 8
    rank: int = 32
    hidden: tuple[int, ...] = (64, 64)

    @field_validator("layers")
    @classmethod
    def _quoted_number(cls, value: Any) -> Any:
        return int(value) if isinstance(value, str) and value.isdecimal() else value

    def build(self, dim: int, context: int = 0) -> SphereModel:
        base = self.base if isinstance(self.base, str) else self.base.build(dim)
        layers = self.layers
        if layers == "auto":
            # Depth pays where layers are local and shared by all points, and is cheapest there.
            layers = 256 if dim <= 3 and not context else 32
        return SphereFlow(
            dim, layers, context, base=base, bins=self.bins, rank=self.rank, hidden=self.hidden
        )


class MixtureSpec(Section):
    kind: Literal["mixture"]
    components: tuple[Component, ...]

    def build(self, dim: int, context: int = 0) -> SphereModel:
        _require_no_context("a mixture", context)
        parts = [c if isinstance(c, str | dict) else c.build(dim) for c in self.components]
        return SphereMixture(dim, parts)


class KernelSpec(Section):
    kind: Literal["kernel"]
    neighbours: tuple[int, ...] | None = None
    multipliers: tuple[float, ...] | None = None
    floors: tuple[float, ...] | None = None

    def build(self, dim: int, context: int = 0) -> SphereModel:
        _require_no_context("a kernel estimate", context)
        return KernelEstimate(dim, **self.model_dump(exclude={"kind"}, exclude_none=True))


def _require_no_context(what: str, context: int) -> None:
    if context:
        raise InputError(f"{what} takes no context: use it as the base of a flow")


def _kind(value: Any) -> str:
    kind = (
        value.get("kind", "flow") if isinstance(value, Mapping) else getattr(value, "kind", "flow")
    )
    if kind not in ("flow", "mixture", "kernel"):
        raise unknown("kind of model", kind, ("flow", "mixture", "kernel"))
    return f"<{kind}>"


def _name_or_model(value: Any) -> str:
    if isinstance(value, str):
        return "<name>"
    if isinstance(value, Mapping) and len(value) == 1 and not value.keys() & FlowSpec.model_fields:
        return "<laws>"
    return "<model>"


ModelSpec = Annotated[
    Annotated[FlowSpec, Tag("<flow>")]
    | Annotated[MixtureSpec, Tag("<mixture>")]
    | Annotated[KernelSpec, Tag("<kernel>")],
    Discriminator(_kind),
]
Base = Annotated[
    Annotated[str, Tag("<name>")] | Annotated[ModelSpec, Tag("<model>")],
    Discriminator(lambda value: "<name>" if isinstance(value, str) else "<model>"),
]
Component = Annotated[
    Annotated[str, Tag("<name>")]
    | Annotated[dict[str, int], Tag("<laws>")]
    | Annotated[ModelSpec, Tag("<model>")],
    Discriminator(_name_or_model),
]
FlowSpec.model_rebuild()
MixtureSpec.model_rebuild()


def outline(spec: FlowSpec | MixtureSpec | KernelSpec, dim: int, context: int) -> SphereModel:
    """The model with tensors that have shapes but no memory; refused if it is too large."""
    with torch.device("meta"):
        model = spec.build(dim, context)
    size = sum(parameter.numel() for parameter in model.parameters())
    limits.require_count("the number of parameters", size, 0, limits.PARAMETERS)
    return model
