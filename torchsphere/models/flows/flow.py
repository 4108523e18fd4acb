"""The multi-axis Möbius flow."""

from collections.abc import Sequence
from typing import Any

import torch
from pyro.distributions import ConditionalTransform
from torch import Tensor, nn
from torch.distributions import ComposeTransform, Distribution, Transform

from torchsphere.distributions.uniform import SphericalUniform
from torchsphere.layers.kinds import KINDS
from torchsphere.models.antipodal import ExactlyOdd, Symmetrized
from torchsphere.models.base import SphereModel
from torchsphere.models.blocks.base import Block, Entry, Sizes, read_widths
from torchsphere.models.blocks.kinds import build_block, describe_block, offsets_taken, read_layers
from torchsphere.models.blocks.onnx_loops import looped_for_onnx
from torchsphere.models.blocks.stack import Stack, merge_stacks
from torchsphere.models.conditioner import Conditioner, require_modest_network
from torchsphere.models.laws import Laws, build_law, start_law
from torchsphere.models.prediction import FlowDistribution
from torchsphere.sphere.geometry import normalize
from torchsphere.support import limits
from torchsphere.support.chunks import in_chunks
from torchsphere.support.errors import InputError, unknown
from torchsphere.transforms.base import SphereTransform


class SphereFlow(SphereModel, ConditionalTransform):
    """A stack of Möbius transports, each about its own axis, that starts near the identity.

    `flow()` is a distribution, and with `context`, `flow(c)` is a batch of them.

    Args:
        dim: the length of the vectors.
        layers: a number of spline layers, followed above `dim=3` by a scaling and a Cauchy
            layer. Or the stack itself, from the base to the data, as in
            `[("spline", 16), "scaling", "vmf"]`. A mapping gives a block options:
            `{"spline": 64, "shared": True}` is the same for every context.
        context: the number of features that the flow is conditioned on.
        base: "uniform", the name of a target to learn, such as "vmf", or another model, which
            may take the same context.
        bins: the bins of each spline.
        rank: how many directions a scaling can stretch, and how many it can shrink.
        hidden: the widths of the network that reads the context.
        antipodal: whether the map is odd and f(x) = f(−x): a flow on axes, and in dim 4 on
            rotations. Its splines have `bins` on each hemisphere.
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
        antipodal: bool = False,
    ) -> None:
        super().__init__(dim, context, antipodal)
        self.bins = limits.require_count("bins", bins, 2, limits.BINS)
        self.rank = min(limits.require_count("rank", rank, 1, limits.DIM), self.dim)
        self.hidden = read_widths(hidden)
        entries = read_layers(layers, self.dim, antipodal)
        self._require_modest_size(entries)

        self.base = self._make_base(base)
        self.blocks: Any = nn.ModuleList(build_block(entry, self._sizes) for entry in entries)
        needs_network = self.context and self.n_offsets
        if self.context and not needs_network and not self._base_takes_context():
            raise InputError("nothing in this flow takes its context: every block is shared")
        self.conditioner = (
            Conditioner(self.context, self.hidden, self.n_offsets) if needs_network else None
        )

    @property
    def n_offsets(self) -> int:
        """The length of the vector that `from_offsets` takes."""
        return sum(self._offset_sizes())

    def forward(self, context: Tensor | None = None) -> FlowDistribution:
        return self._distribution(self._offsets(context), context)

    def from_offsets(self, offsets: Tensor) -> FlowDistribution:
        """The flow with `[..., n_offsets]` numbers, from any network, added to its parameters."""
        if offsets.shape[-1:] != (self.n_offsets,):
            raise InputError(f"expected {self.n_offsets} offsets, got shape {tuple(offsets.shape)}")
        if self._base_takes_context():
            raise InputError("this flow's base needs a context, which offsets do not give")
        return self._distribution(offsets, None)

    def transform(self, context: Tensor | None = None) -> Transform:
        """The map from the base to the data."""
        parts: list[Any] = self._transforms(self._shares(self._offsets(context)))
        merged = merge_stacks(parts)
        return merged[0] if len(merged) == 1 else ComposeTransform(parts)

    def condition(self, context: Tensor) -> Transform:
        """`transform`, by the name that Pyro's `ConditionalTransformedDistribution` calls."""
        return self.transform(context)

    def architecture(self) -> dict[str, Any]:
        base: object = "uniform"
        if self.base is not None:
            base = (
                self.base.kind if isinstance(self.base, Laws) else self._architecture_of(self.base)
            )
        return {
            "kind": "flow",
            "layers": [describe_block(block) for block in self.blocks],
            "base": base,
            "bins": self.bins,
            "rank": self.rank,
            "hidden": list(self.hidden),
            **self._symmetry(),
        }

    @property
    def _sizes(self) -> Sizes:
        return Sizes(self.dim, self.context, self.bins, self.rank, self.hidden, self.antipodal)

    def _base_takes_context(self) -> bool:
        return isinstance(self.base, SphereModel) and self.base.context > 0

    def _offsets(self, context: Tensor | None) -> Tensor | None:
        self._require_context("flow", context)
        return None if self.conditioner is None else self.conditioner(context)

    def _offset_sizes(self) -> list[int]:
        sizes = [offsets_taken(block) for block in self.blocks]
        return [*sizes, self.base.laws.numel()] if isinstance(self.base, Laws) else sizes

    def _shares(self, offsets: Tensor | None) -> Sequence[Tensor | None]:
        """The offsets of each block, then those of a learned base."""
        if offsets is None:
            return [None] * (len(self.blocks) + 1)
        sizes = self._offset_sizes()
        shares = offsets.split(sizes, -1) if len(sizes) > 1 else [offsets]
        return [share if size else None for share, size in zip(shares, sizes, strict=True)]

    def _transforms(self, shares: Sequence[Tensor | None]) -> list[SphereTransform]:
        parts = [block(share) for block, share in zip(self.blocks, shares, strict=False)]
        parts = looped_for_onnx(parts)
        return [ExactlyOdd(part) for part in parts] if self.antipodal else parts

    def _distribution(self, offsets: Tensor | None, context: Tensor | None) -> FlowDistribution:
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
            base = Symmetrized(base) if self.antipodal else base
        else:
            base = self._law_of(self.base, context)
        return FlowDistribution(base, self._transforms(shares))

    def _make_base(self, base: str | SphereModel) -> Laws | SphereModel | None:
        if isinstance(base, SphereModel):
            self._require_part("the base", base)
            return base
        if base == "uniform":
            return None
        if not isinstance(base, str) or base not in KINDS:
            raise unknown("base", base, ["uniform", *KINDS])
        return Laws(base, 1, self.dim, self.bins)

    def _require_modest_size(self, entries: list[Entry]) -> None:
        with torch.device("meta"):
            blocks = [build_block(entry, self._sizes) for entry in entries]
        offsets = sum(map(offsets_taken, blocks))
        size = sum(parameter.numel() for block in blocks for parameter in block.parameters())
        require_modest_network(self.context, self.hidden, offsets, size)

    def _insert_at_base(self, block: Block) -> Any:
        """Build one more block on the base's side, in the flow's dtype and on its device."""
        (entry,) = read_layers([block], self.dim, self.antipodal)
        self._require_modest_size([entry])
        built = build_block(entry, self._sizes).to(self._some_tensor())
        if self.context and offsets_taken(built):
            raise InputError("a block added to a conditional flow must be shared")
        self.blocks.insert(0, built)
        return built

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
        # Each block starts on the points as the blocks nearer to the data have moved them.
        for block in reversed(self.blocks):
            block.start(points)
            if self.dim > 3 and block is self.blocks[-1] and block.kind == "cauchy":
                # In high dimension a random axis is far from the mean, and slow to find it.
                start_law("cauchy", block.layers[-1:], points)
            if block is not self.blocks[0] or self.base is not None:
                points = normalize(in_chunks(block().inv, points, 4 * self.dim))
        if isinstance(self.base, Laws):
            start_law(self.base.kind, self.base.laws, points, self.antipodal)
        elif self.base is not None:
            self.base._start(points, context if self.base.context else None)

    @torch.no_grad()
    def _finish(self, points: Tensor, validation: Tensor) -> None:
        if isinstance(self.base, SphereModel):
            to_base = self.transform().inv
            self.base._finish(to_base(points), to_base(validation))
