"""Trainable mixtures of arcs, other distributions, flows and kernel estimates."""

from collections.abc import Sequence
from typing import Any, cast

import torch
from torch import Tensor, nn
from torch.distributions import Distribution

from torchsphere.distributions.uniform import SphericalUniform
from torchsphere.formulas.kinds import TARGETS
from torchsphere.fused.mixture_ops import LONGEST_FUSED, split_row
from torchsphere.models.base import FixedLaw, SphereModel
from torchsphere.models.estimates.kernel_estimate import KernelEstimate
from torchsphere.models.exposure import exposed
from torchsphere.models.laws import Laws, start_laws_like
from torchsphere.models.mixtures.arcs import Arcs, moved_axis
from torchsphere.models.mixtures.averaged import GroupAveraged
from torchsphere.models.mixtures.clustering import choose_count, find_clusters
from torchsphere.models.mixtures.law import LawMixture, Mixture, best_log_weights
from torchsphere.nn.conditioning import (
    Conditioning,
    build_conditioner,
    describe_conditioner,
    split_offsets,
)
from torchsphere.nn.gated import Gated
from torchsphere.nn.layer import (
    Block,
    read_block,
    read_widths,
    require_flag,
    require_options,
)
from torchsphere.nn.module import is_frozen
from torchsphere.sphere.symmetry import Symmetry
from torchsphere.support import limits
from torchsphere.support.errors import InputError

_LEARNED = ("arc", *TARGETS)
_WEIGHING_ROWS, _LEAST_STARTING_WEIGHT = 2048, 0.01


class _LawGroup(SphereModel):
    """Components of one kind with their weights, evaluated as one batch.

    If their number is `auto`, there are none until the mixture is initialized.
    """

    shared = auto = narrow = False

    def __init__(
        self, dim: int, kind: str, count: int, shared: bool, antipodal: bool, narrow: bool
    ) -> None:
        super().__init__(dim, antipodal=antipodal)
        self.kind, self.shared, self.auto, self.narrow = kind, shared, count == 0, narrow
        self._allocate(count)

    def _allocate(self, count: int) -> None:
        limits.require_count("the number of parameters", count * self.dim, 0, limits.PARAMETERS)
        self.logits = nn.Parameter(torch.zeros(count), self.kind != "uniform")
        self.laws: Arcs | Laws | None = None
        if self.kind == "arc":
            moved = self.narrow and not self.shared
            self.laws = Arcs(count, self.dim, self.antipodal, moved)
        elif self.kind != "uniform":
            self.laws = Laws(self.kind, count, self.dim, self.narrow)

    @property
    def _is_lone_axis(self) -> bool:
        """Whether the offsets hold a matrix in place of the centre."""
        is_lone_arc = self.kind == "arc" and len(self.logits) == 1
        return is_lone_arc and self.antipodal and self.dim <= LONGEST_FUSED

    @property
    def n_offsets(self) -> int:
        if self.laws is None:
            return 0
        if self.shared:
            return len(self.logits)
        beyond_centre = self.dim * (self.dim - 1) if self._is_lone_axis else 0
        return len(self.logits) + self.laws.laws.numel() + beyond_centre

    def forward(self, offsets: Tensor | None = None) -> Distribution:
        if self.laws is None:
            return SphericalUniform(self.dim, dtype=self.dtype, device=self.logits.device)
        laws: Tensor = self.laws.laws
        logits: Tensor = self.logits
        if not len(logits):
            raise InputError("the data choose the number of components: call initialize(points)")
        if offsets is not None and self.shared:
            return LawMixture(self.kind, laws, logits + offsets, self.dim, self.antipodal)
        if offsets is not None and self._is_lone_axis:
            logit, matrix, rest = offsets.split([1, self.dim**2, 2 * self.dim + 1], -1)
            centre = moved_axis(laws[0, : self.dim], matrix)
            row = torch.cat([logits + logit, centre, laws[0, self.dim :] + rest], -1)
            return self.from_row(row)
        return self.from_row(self.row if offsets is None else self.row + offsets)

    @property
    def row(self) -> Tensor:
        """The logits, and then each component's numbers."""
        assert self.laws is not None
        return torch.cat([self.logits, self.laws.laws.flatten()])

    def from_row(self, row: Tensor) -> LawMixture:
        logits, laws = split_row(row, row.shape[-1] // len(self.logits) - 1)
        return LawMixture(self.kind, laws, logits, self.dim, self.antipodal, row)

    def start_like(self, centres: Tensor, concentration: Tensor, log_weights: Tensor) -> None:
        """Start as near as the kind allows to a mixture of von Mises–Fisher distributions."""
        if isinstance(self.laws, Arcs):
            self.laws.start_like(centres, concentration)
        elif self.laws is not None:
            start_laws_like(self.kind, self.laws.laws, centres, concentration)
        self.logits.copy_(log_weights - log_weights.mean())

    def architecture(self) -> dict[str, Any]:
        return {self.kind: len(self.logits) or "auto"} | ({"shared": True} if self.shared else {})


def _component(
    dim: int, component: Block | Distribution | SphereModel, antipodal: bool, narrow: bool
) -> SphereModel:
    if isinstance(component, SphereModel):
        return component
    if isinstance(component, Distribution):
        return FixedLaw(dim, component)
    entry = read_block(component, "component", ["uniform", *_LEARNED], automatic=_LEARNED)
    require_options(entry, ["shared"])
    shared = require_flag("shared", entry.options.get("shared", False))
    return _LawGroup(dim, entry.kind, entry.layers, shared, antipodal, narrow)


class SphereMixture(SphereModel):
    r"""A mixture with learned weights. Calling it gives a distribution.

    .. math:: f(x \mid c) = \sum_k w_k(c) \, f_k(x \mid c)

    `initialize(points)` puts the components on the clusters of the data, by k-means++ and EM. Only
    a lone arc, and `vmf` components up to dim 4, have `rsample`.

    Args:
        dim: the length of the vectors.
        components: models, fixed distributions, and distributions to learn by name, as in
            `[("vmf", 20), ("arc", 4), "uniform", SphereFlow(3, 8)]`.
            With `("vmf", "auto")`, `initialize` chooses their number on held-out rows.
        context: the number of features that set the weights and move the components. Those of
            `{"vmf": 512, "shared": True}` stay where they are, and only their weights change.
        hidden: the widths of the network that reads the context.
        antipodal: whether each component is averaged with its opposite, so that f(x) = f(−x).
        conditioner: the network from the context to `n_offsets` numbers, as in `SphereFlow`.
        symmetry: for rotations, the group over which the density is averaged, as in `SphereFlow`.

    Example:
        >>> points = ts.VonMisesFisher(torch.eye(3), 100.0).sample((100,)).flatten(0, 1)
        >>> mixture = ts.SphereMixture(3, [("vmf", 3), "uniform"]).initialize(points)
        >>> mixture().responsibilities(points).shape
        torch.Size([300, 4])
    """

    _conditioning: Conditioning = None
    """How to build the conditioner again, when the data change the number of components."""

    def __init__(
        self,
        dim: int,
        components: Sequence[Block | Distribution | SphereModel],
        context: int = 0,
        *,
        hidden: Sequence[int] = (64, 64),
        antipodal: bool = False,
        conditioner: Conditioning = None,
        symmetry: Symmetry | None = None,
    ) -> None:
        super().__init__(dim, context, antipodal, symmetry)
        limits.require_count("the number of components", len(components), 1, limits.BLOCKS)
        narrow = conditioner is not None
        parts = [_component(dim, component, self.antipodal, narrow) for component in components]
        for part in parts:
            self._require_part("every component", part)
        self.components: Any = nn.ModuleList(parts)
        self.logits = nn.Parameter(torch.zeros(len(parts)), not self._is_only_arcs)
        self.hidden, automatic = read_widths(hidden), sum(group.auto for group in self._groups())
        if automatic > 1:
            raise InputError("only one kind of component can have the count 'auto'")
        if automatic and isinstance(conditioner, nn.Module):
            raise InputError("the count 'auto' sets the conditioner's size: give it as a class")
        if self.context and self._holds_kernels():
            raise InputError("a mixture with a context cannot weigh a kernel estimate")
        if automatic:
            self._conditioning = conditioner
        self.conditioner = build_conditioner(conditioner, self.context, self.hidden, self.n_offsets)

    @property
    def n_offsets(self) -> int:
        """The length of the vector that `from_offsets` takes."""
        return sum(self._offset_sizes())

    @property
    def _is_only_arcs(self) -> bool:
        """Then there is no sum over the parts, which would cost several passes over a batch."""
        first = self.components[0]
        return len(self.components) == 1 and isinstance(first, _LawGroup) and first.kind == "arc"

    @property
    def _is_linear_in_arcs(self) -> bool:
        """Whether each of the arcs' numbers is an output of one linear layer."""
        arcs, network = self.components[0], self._modules.get("conditioner")
        if type(network) is not Gated or network.is_deep or not self._is_only_arcs:
            return False
        return not (arcs.shared or arcs.auto or arcs._is_lone_axis)

    def forward(self, context: Tensor | None = None) -> Any:
        if not self._is_linear_in_arcs:
            return exposed(self._distribution(self._offsets("mixture", context), context))
        # As part of the layer's bias, the arcs' own numbers take no pass over a million pixels.
        self._require_context("mixture", context)
        arcs, network = self.components[0], cast(Gated, self.conditioner)
        return exposed(self._averaged(arcs.from_row(network(context, arcs.row))))

    def from_offsets(self, offsets: Tensor) -> Any:
        """The mixture with `[..., n_offsets]` numbers from any network added to its parameters.

        They move the weights, and the components that were given by name.
        """
        if any(part.context for part in self.components):
            raise InputError("a component needs a context, which offsets do not give")
        return self._distribution(self._require_offsets(offsets), None)

    def architecture(self) -> dict[str, Any]:
        parts = [self._architecture_of(part) for part in self.components]
        network: dict[str, Any] = {}
        if self.context:
            network = describe_conditioner(self.conditioner, self.context, self.n_offsets)
            network = {"hidden": list(self.hidden), **network}
        return {"kind": "mixture", "components": parts, **network, **self._symmetry()}

    def _distribution(self, offsets: Tensor | None, context: Tensor | None) -> Any:
        for_logits, *shares = split_offsets(offsets, self._offset_sizes())
        parts = [
            part(share) if isinstance(part, _LawGroup) else self._distribution_of(part, context)
            for part, share in zip(self.components, shares, strict=True)
        ]
        logits = self.logits if for_logits is None else self.logits + for_logits
        mixture = parts[0] if self._is_only_arcs else Mixture(parts, logits.log_softmax(-1))
        return self._averaged(mixture)

    def _averaged(self, mixture: Distribution) -> Distribution:
        if self.symmetry is None:
            return mixture
        return GroupAveraged(mixture, self.group, antipodal=True)

    def _offset_sizes(self) -> list[int]:
        sizes = [p.n_offsets if isinstance(p, _LawGroup) else 0 for p in self.components]
        return [0 if self._is_only_arcs else len(sizes), *sizes]

    def _groups(self) -> list[Any]:
        return [p for p in self.components if isinstance(p, _LawGroup) and p.laws is not None]

    def _holds_kernels(self) -> bool:
        return any(isinstance(module, KernelEstimate) for module in self.modules())

    def _resize(self, group: _LawGroup, count: int) -> None:
        if count != len(group.logits):
            group._allocate(count)
            group.to(self.logits)
            if self.context:
                # A mixture that an earlier release pickled did not keep how it was built.
                given = self._conditioning or ("gated" if type(self.conditioner) is Gated else None)
                network: Any = build_conditioner(given, self.context, self.hidden, self.n_offsets)
                self.conditioner = network.to(self.logits).train(self.training)

    def _load_from_state_dict(self, state_dict: Any, prefix: str, *rest: Any) -> None:
        """A number of components that the data chose comes with the state."""
        for index, part in enumerate(self.components):
            logits = state_dict.get(f"{prefix}components.{index}.logits")
            is_open = isinstance(part, _LawGroup) and (part.auto or not len(part.logits))
            if is_open and torch.is_tensor(logits):
                self._resize(part, logits.numel())
        super()._load_from_state_dict(state_dict, prefix, *rest)

    @torch.no_grad()
    def _start(self, points: Tensor, context: Tensor | None) -> None:
        models = [part for part in self.components if not isinstance(part, _LawGroup)]
        if self._groups() and not all(map(is_frozen, self._groups())):
            self._start_laws(points)
        self._standardize(context)
        for part, rows in zip(models, self._rows_of(models, points), strict=True):
            if not is_frozen(part):
                own = context[rows] if part.context and context is not None else None
                part._start(points[rows], own)

    def _rows_of(self, models: Sequence[SphereModel], points: Tensor) -> list[Any]:
        """Models that would all start alike get a cluster each."""
        everything = slice(None)
        if len(models) < 2 or self._groups() or self._holds_kernels():
            return [everything] * len(models)
        labels = find_clusters(points, len(models), self.antipodal).labels(points)
        return [mine if (mine := labels == k).any() else everything for k in range(len(models))]

    def _start_laws(self, points: Tensor) -> None:
        groups = self._groups()
        fixed = sum(len(group.logits) for group in groups if not group.auto)
        for group in groups:
            # A frozen part holds the mixture to the number of components that it has.
            is_held = any(map(is_frozen, [group, *self.children()])) and len(group.logits) > 0
            if group.auto and not is_held:
                self._resize(group, choose_count(points, fixed + 1, self.antipodal) - fixed)
        counts = [len(group.logits) for group in groups]
        clusters = find_clusters(points, sum(counts), self.antipodal)
        shares = [values.split(counts) for values in clusters[:3]]
        for group, centres, concentration, log_weights in zip(groups, *shares, strict=True):
            if not is_frozen(group):
                group.start_like(centres, concentration, log_weights)

        # Models are not trained yet, so they keep an even share; the others divide the rest.
        named = [k for k, part in enumerate(self.components) if isinstance(part, _LawGroup)]
        rows = points[:: 1 + len(points) // _WEIGHING_ROWS]
        log_probs = torch.stack([self.components[k]().log_prob(rows) for k in named], -1)
        weights = len(named) * best_log_weights(log_probs, 30).exp()
        self.logits.zero_()
        self.logits[named] = weights.clamp(min=_LEAST_STARTING_WEIGHT).log().to(self.logits)

    @torch.no_grad()
    def _finish(self, points: Tensor, validation: Tensor) -> None:
        for part in self.components:
            part._finish(points, validation)
        if self._holds_kernels():
            # On its own centres a kernel estimate would take all the weight.
            if not len(validation):
                raise InputError("weighing a kernel estimate in a mixture needs validation rows")
            self.logits.copy_(best_log_weights(self().part_log_probs(validation)))
