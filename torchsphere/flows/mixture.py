"""Trainable mixtures of laws, flows and kernel estimates."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.distributions import Distribution

from torchsphere import limits
from torchsphere.distributions.uniform import SphericalUniform
from torchsphere.errors import InputError
from torchsphere.flows.blocks import Block, read_block, require_options
from torchsphere.flows.kernel_estimate import KernelEstimate
from torchsphere.flows.laws import Laws, start_laws
from torchsphere.flows.mixture_law import LawMixture, Mixture, best_log_weights
from torchsphere.flows.model import SphereModel
from torchsphere.layers.kinds import KINDS

_BINS = 8


class _LawGroup(SphereModel):
    """Laws of one kind with their weights, evaluated as one batch."""

    def __init__(self, dim: int, kind: str, count: int) -> None:
        super().__init__(dim)
        limits.require_count("the number of parameters", count * dim, 1, limits.PARAMETERS)
        self.kind, self.logits = kind, nn.Parameter(torch.zeros(count), kind != "uniform")
        self.laws = None if kind == "uniform" else Laws(kind, count, self.dim, _BINS)

    def forward(self) -> Distribution:
        if self.laws is None:
            return SphericalUniform(self.dim, dtype=self.dtype, device=self.logits.device)
        return LawMixture(self.kind, self.laws.laws, self.logits.log_softmax(0), self.dim)

    def architecture(self) -> dict[str, Any]:
        return {self.kind: len(self.logits)}

    def _start(self, points: Tensor, context: Tensor | None) -> None:
        if self.laws is not None:
            start_laws(self.kind, self.laws.laws, points)


def _law_group(dim: int, component: Block) -> _LawGroup:
    entry = read_block(component, "component", ["uniform", *KINDS])
    require_options(entry, ())
    return _LawGroup(dim, entry.kind, entry.layers)


class SphereMixture(SphereModel):
    """A mixture with learned weights; calling it gives a distribution.

    Args:
        dim: the length of the vectors.
        components: models, and laws by name, as in `[("vmf", 20), "uniform", SphereFlow(3, 8)]`.
    """

    def __init__(self, dim: int, components: Sequence[Block | SphereModel]) -> None:
        super().__init__(dim)
        limits.require_count("the number of components", len(components), 1, limits.BLOCKS)
        parts = [c if isinstance(c, SphereModel) else _law_group(dim, c) for c in components]
        if any(part.dim != dim or part.context for part in parts):
            raise InputError(f"every component must have dim {dim} and no context")
        self.logits = nn.Parameter(torch.zeros(len(parts)))
        self.components: Any = nn.ModuleList(parts)

    def forward(self) -> Mixture:
        return Mixture([part() for part in self.components], self.logits.log_softmax(0))

    def architecture(self) -> dict[str, Any]:
        return {"kind": "mixture", "components": [part.architecture() for part in self.components]}

    def _start(self, points: Tensor, context: Tensor | None) -> None:
        for part in self.components:
            part._start(points, None)

    @torch.no_grad()
    def _finish(self, points: Tensor, validation: Tensor) -> None:
        for part in self.components:
            part._finish(points, validation)
        if any(isinstance(module, KernelEstimate) for module in self.modules()):
            # On its own centres a kernel estimate would take all the weight.
            if not len(validation):
                raise InputError("weighing a kernel estimate in a mixture needs validation rows")
            self.logits.copy_(best_log_weights(self().part_log_probs(validation)))
