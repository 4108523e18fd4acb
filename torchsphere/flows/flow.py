"""The multi-axis Möbius flow."""

from collections.abc import Mapping, Sequence
from itertools import groupby, pairwise
from typing import Any

import torch
from pyro.distributions import ConditionalTransform
from torch import Tensor, nn
from torch.distributions import ComposeTransform, Distribution, Transform, constraints

from torchsphere import limits
from torchsphere.constraints import require, should_validate
from torchsphere.distributions.uniform import SphericalUniform
from torchsphere.errors import InputError, unknown
from torchsphere.flows.blocks import Block, read_block
from torchsphere.flows.conditioner import Conditioner
from torchsphere.flows.laws import Laws, build_law, start_laws
from torchsphere.flows.model import SphereModel
from torchsphere.flows.prediction import FlowDistribution
from torchsphere.flows.scaling import Scaling
from torchsphere.flows.stack import Stack, identity_layers
from torchsphere.layers.kinds import KINDS
from torchsphere.transforms.base import SphereTransform


class SphereFlow(SphereModel, ConditionalTransform):
    """A stack of Möbius transports, each about its own axis, that starts near the identity.

    `flow()` is a distribution, and with `context`, `flow(c)` is a batch of them.

    Args:
        dim: the length of the vectors.
        layers: a number of spline layers, followed above `dim=3` by a scaling and a Cauchy
            layer. Or the stack itself, from the base to the data, as in
            `[("spline", 16), "scaling", "vmf"]`.
        context: the number of features that the flow is conditioned on.
        base: "uniform", the name of a target to learn, such as "vmf", or another model.
        bins: the bins of each spline.
        rank: how many directions a scaling can stretch, and how many it can shrink.
        hidden: the widths of the network that reads the context.
    """

    def __init__(
        self,
        dim: int,
        layers: int | Sequence[Block] = 32,
        context: int = 0,
        *,
        base: str | SphereModel = "uniform",
        bins: int = 8,
        rank: int = 32,
        hidden: Sequence[int] = (64, 64),
    ) -> None:
        super().__init__(dim, context)
        self.bins = limits.require_count("bins", bins, 2, limits.BINS)
        self.rank = min(limits.require_count("rank", rank, 1, limits.DIM), self.dim)
        limits.require_count("the number of hidden layers", len(hidden), 0, limits.BLOCKS)
        self.hidden = [limits.require_count("a hidden width", n, 1, limits.WIDTH) for n in hidden]
        runs = _runs(layers, dim)
        self._require_modest_size(runs)

        self.base = self._make_base(base)
        self.blocks = nn.ModuleList(
            Scaling(self.dim, self.rank)
            if kind == "scaling"
            else Stack(kind, identity_layers(kind, count, self.dim, self.bins), self.dim)
            for kind, count in runs
        )
        self.conditioner = (
            Conditioner(self.context, self.hidden, self.n_offsets) if context else None
        )

    @property
    def n_offsets(self) -> int:
        """The length of the vector that `from_offsets` takes."""
        return sum(self._offset_sizes())

    def forward(self, context: Tensor | None = None) -> FlowDistribution:
        return self._distribution(self._offsets(context))

    def from_offsets(self, offsets: Tensor) -> FlowDistribution:
        """The flow with `[..., n_offsets]` numbers, from any network, added to its parameters."""
        if offsets.shape[-1:] != (self.n_offsets,):
            raise InputError(f"expected {self.n_offsets} offsets, got shape {tuple(offsets.shape)}")
        return self._distribution(offsets)

    def transform(self, context: Tensor | None = None) -> Transform:
        """The map from the base to the data."""
        parts: list[Any] = self._transforms(self._shares(self._offsets(context)))
        return parts[0] if len(parts) == 1 else ComposeTransform(parts)

    def condition(self, context: Tensor) -> Transform:
        """`transform`, by the name that Pyro's `ConditionalTransformedDistribution` calls."""
        return self.transform(context)

    def architecture(self) -> dict[str, Any]:
        base: object = "uniform"
        if self.base is not None:
            base = self.base.kind if isinstance(self.base, Laws) else self.base.architecture()
        return {
            "kind": "flow",
            "layers": [
                {block.kind: len(block.layers)} if isinstance(block, Stack) else "scaling"
                for block in self.blocks
            ],
            "base": base,
            "bins": self.bins,
            "rank": self.rank,
            "hidden": list(self.hidden),
        }

    def _offsets(self, context: Tensor | None) -> Tensor | None:
        if self.conditioner is None:
            if context is not None:
                raise InputError("this flow takes no context: build it with context=k")
            return None
        if context is None or context.shape[-1:] != (self.context,):
            given = None if context is None else f"shape {tuple(context.shape)}"
            raise InputError(f"this flow needs a context of {self.context} features, got {given}")
        if should_validate(None):
            require("context", context, constraints.real)
        return self.conditioner(context)

    def _offset_sizes(self) -> list[int]:
        sizes: list[Any] = [block.n_offsets for block in self.blocks]
        return [*sizes, self.base.laws.numel()] if isinstance(self.base, Laws) else sizes

    def _shares(self, offsets: Tensor | None) -> Sequence[Tensor | None]:
        """The offsets of each block, then those of a learned base."""
        if offsets is None:
            return [None] * (len(self.blocks) + 1)
        sizes = self._offset_sizes()
        return offsets.split(sizes, -1) if len(sizes) > 1 else [offsets]

    def _transforms(self, shares: Sequence[Tensor | None]) -> list[SphereTransform]:
        return [block(share) for block, share in zip(self.blocks, shares, strict=False)]

    def _distribution(self, offsets: Tensor | None) -> FlowDistribution:
        shares = self._shares(offsets)
        base: Distribution
        if self.base is None:
            like = self._some_tensor()
            base = SphericalUniform(
                self.dim, dtype=like.dtype, device=like.device, validate_args=False
            )
        elif isinstance(self.base, Laws):
            law = self.base.laws[0] if shares[-1] is None else self.base.laws[0] + shares[-1]
            base = build_law(self.base.kind, law, self.dim)
        else:
            base = self.base()
        return FlowDistribution(base, self._transforms(shares))

    def _make_base(self, base: str | SphereModel) -> Laws | SphereModel | None:
        if isinstance(base, SphereModel):
            if base.dim != self.dim or base.context:
                raise InputError(f"the base must have dim {self.dim} and no context")
            return base
        if base == "uniform":
            return None
        if not isinstance(base, str) or base not in KINDS:
            raise unknown("base", base, ["uniform", *KINDS])
        return Laws(base, 1, self.dim, self.bins)

    def _require_modest_size(self, runs: list[tuple[str, int]]) -> None:
        limits.require_count("the number of layers", sum(n for _, n in runs), 1, limits.LAYERS)
        limits.require_count("the number of runs of layers", len(runs), 1, limits.BLOCKS)
        scalings = sum(kind == "scaling" for kind, _ in runs)
        offsets = scalings * self.dim + sum(
            count * (self.dim + KINDS[kind].n_shape(self.bins))
            for kind, count in runs
            if kind != "scaling"
        )
        size = offsets + scalings * 2 * self.rank * self.dim
        if self.context:
            size += sum(a * b for a, b in pairwise([self.context, *self.hidden, offsets]))
        limits.require_count("the number of parameters", size, 1, limits.PARAMETERS)

    def _add_at_base(self, kind: str, layers: Tensor) -> None:
        first = self.blocks[0]
        if isinstance(first, Stack) and first.kind == kind:
            first.layers = nn.Parameter(torch.cat([layers, first.layers]))
        else:
            self.blocks.insert(0, Stack(kind, layers, self.dim))

    @torch.no_grad()
    def _start(self, points: Tensor, context: Tensor | None) -> None:
        if self.conditioner is not None and context is not None:
            self.conditioner.standardize(context)
        for block in self.blocks:
            if isinstance(block, Stack):
                block.start(points)
        outermost = self.blocks[-1]
        if self.dim > 3 and isinstance(outermost, Stack) and outermost.kind == "cauchy":
            # In high dimension a random axis is far from the mean direction, and slow to find it.
            start_laws("cauchy", outermost.layers[-1:], points)
        if isinstance(self.base, Laws):
            start_laws(self.base.kind, self.base.laws, points)
        elif self.base is not None:
            self.base._start(points, None)

    @torch.no_grad()
    def _finish(self, points: Tensor, validation: Tensor) -> None:
        if isinstance(self.base, SphereModel):
            to_base = self.transform().inv
            self.base._finish(to_base(points), to_base(validation))


def _runs(layers: int | Sequence[Block], dim: int) -> list[tuple[str, int]]:
    """The stack as runs of one kind, each of which takes one call of a kernel."""
    if isinstance(layers, str | Mapping):
        layers = [layers]
    elif not isinstance(layers, Sequence):
        limits.require_count("layers", layers, 1, limits.LAYERS)
        layers = [("spline", layers), *(["scaling", "cauchy"] if dim > 3 else [])]
    blocks = [read_block(block, "layer", [*KINDS, "scaling"]) for block in layers]
    runs = []
    for kind, group in groupby(blocks, key=lambda block: block[0]):
        count = sum(count for _, count in group)
        runs += (
            [(kind, 1)] * min(count, limits.BLOCKS + 1) if kind == "scaling" else [(kind, count)]
        )
    return runs
