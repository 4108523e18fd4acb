"""One pass over a product's factors, in which each is moved given those before it."""

from collections.abc import Sequence
from itertools import accumulate, pairwise
from typing import Any

import torch
from torch import Tensor, nn

from torchsphere.models.products.line import Line
from torchsphere.models.products.spheres import Circles, Sphere
from torchsphere.nn.conditioner import Network, perceptron
from torchsphere.nn.conditioning import split_offsets
from torchsphere.nn.gated import Gated
from torchsphere.nn.module import Module, is_frozen, tensors_of, uniform
from torchsphere.sphere.geometry import normalize
from torchsphere.support.constants import constants

Maps = Line | Sphere | Circles
_ALL = slice(None)


class Group(Module):
    """Factors that are moved together, with their networks if anything comes before them.

    Offsets from outside go to each member's map, and to the first hidden layer of its network,
    through which they change how it depends on the factors before it.
    """

    def __init__(
        self,
        maps: Maps,
        visible: Sequence[int],
        hidden: Sequence[int],
        gated: bool,
        standardize: bool,
    ) -> None:
        super().__init__()
        self.maps, self.features = maps, max(visible) if maps.n_offsets else 0
        self.networks: Any = None
        if self.features and gated:  # Such a group has one member.
            self.networks = Gated(self.features, hidden, maps.n_offsets, standardize)
        elif self.features:
            self.networks = Networks(visible, hidden, maps.n_offsets)

    @property
    def offset_sizes(self) -> list[int]:
        """Of one member: for its map, and for its network."""
        return [self.maps.n_offsets, 0 if self.networks is None else self.networks.inner_width]

    def forward(
        self, x: Tensor, known: Tensor | None, members: slice, to_base: bool, outer: Tensor | None
    ) -> tuple[Tensor, Tensor]:
        """Move points `[members, ..., size]`; give their image and the whole log-determinant."""
        if outer is not None:
            outer = outer.unflatten(-1, (-1, sum(self.offset_sizes)))
            outer = outer.expand(*x.shape[1:-1], -1, -1).movedim(-2, 0)[members]
        offsets, inner = split_offsets(outer, self.offset_sizes)
        if self.networks is not None and known is not None:
            known = known[..., : self.features]
            known = known if inner is None else known.expand(*x.shape[1:-1], -1)
            if isinstance(self.networks, Gated):
                own = self.networks(known, inner)[None]
            else:
                own = self.networks(known, members, inner)
            offsets = own if offsets is None else own + offsets
        transforms, log_dets = self.maps(offsets, members), []
        for transform in reversed(transforms) if to_base else transforms:
            x, log_det = (transform.inv if to_base else transform).forward_and_log_det(x)
            log_dets.append(log_det.sum(0))
        # Rounding moves a point off its sphere, and the next network would magnify that.
        return x if isinstance(self.maps, Line) else normalize(x), sum(log_dets[1:], log_dets[0])


class Sweep(Module):
    """Towards the base each group is moved at once. Either way each network runs once.

    Args:
        order: the factors' positions, in the order of conditioning.
        maps: for each group, its factors' positions and their maps.
    """

    def __init__(
        self,
        order: Sequence[int],
        maps: Sequence[tuple[list[int], Maps]],
        context: int,
        hidden: Sequence[int],
        gated: bool,
        standardize: bool,
    ) -> None:
        super().__init__()
        self.order, self.places = list(order), [places for places, _ in maps]
        self.homes = {p: (g, m) for g, own in enumerate(self.places) for m, p in enumerate(own)}
        widths = [maps[self.homes[place][0]][1].n_features for place in order]
        visible = dict(zip(order, accumulate(widths, initial=context), strict=False))
        self.groups: Any = nn.ModuleList(
            Group(own, [visible[place] for place in places], hidden, gated, standardize)
            for places, own in maps
        )

    @property
    def offset_sizes(self) -> list[int]:
        """Of each group."""
        pairs = zip(self.places, self.groups, strict=True)
        return [len(places) * sum(group.offset_sizes) for places, group in pairs]

    def to_base(
        self, parts: Sequence[Tensor], context: Tensor | None, offsets: Tensor | None = None
    ) -> tuple[list[Tensor], Tensor]:
        """The moved factors and the log-determinant. The parts have one batch shape."""
        known, moved, log_dets = self._known(context, parts, self.order[:-1]), list(parts), []
        shares = self._shares(offsets)
        for places, group, share in zip(self.places, self.groups, shares, strict=True):
            # The first factor reads the context alone, which many points may share.
            given = context if places == self.order[:1] else known
            y, log_det = group(torch.stack([parts[p] for p in places]), given, _ALL, True, share)
            for place, part in zip(places, y.unbind(), strict=True):
                moved[place] = part
            log_dets.append(log_det)
        return moved, sum(log_dets[1:], log_dets[0])

    def to_data(
        self, parts: Sequence[Tensor], context: Tensor | None, offsets: Tensor | None = None
    ) -> tuple[list[Tensor], Tensor]:
        known, moved, log_dets = context, list(parts), []
        shares = self._shares(offsets)
        for place in self.order:
            index, member = self.homes[place]
            group, x = self.groups[index], parts[place].unsqueeze(0)
            # A network with nothing to read still has its biases.
            given = x.new_zeros(1) if known is None else known
            y, log_det = group(x, given, slice(member, member + 1), False, shares[index])
            moved[place] = y.squeeze(0)
            known = self._known(known, moved, [place])
            log_dets.append(log_det)
        return moved, sum(log_dets[1:], log_dets[0])

    def start(self, parts: Sequence[Tensor], context: Tensor | None) -> None:
        for places, group in zip(self.places, self.groups, strict=True):
            if not is_frozen(group.maps):
                group.maps.start(torch.stack([parts[place] for place in places]))
        known = self._known(context, parts, self.order[:-1])
        for group in self.groups:
            if group.networks is not None and known is not None:
                group.networks.standardize(known[:, : group.features])

    def _shares(self, offsets: Tensor | None) -> list[Tensor | None]:
        if offsets is None:
            return [None] * len(self.groups)
        return split_offsets(offsets, self.offset_sizes)

    def _known(
        self, before: Tensor | None, parts: Sequence[Tensor], places: Sequence[int]
    ) -> Tensor | None:
        """`before`, then the features of some factors."""
        features = [self.groups[self.homes[p][0]].maps.features(parts[p]) for p in places]
        if not features:
            return before
        if before is not None:
            features.insert(0, before.expand(*features[0].shape[:-1], -1))
        return torch.cat(features, -1)


class Networks(Network):
    """A perceptron for each member, which reads only the first `visible[member]` features.

    Their outputs start at zero, so that the flow starts with independent factors.
    """

    def __init__(self, visible: Sequence[int], hidden: Sequence[int], outputs: int) -> None:
        super().__init__(features := max(visible))
        self.visible, members = tuple(visible), len(visible)
        sizes = [features, *hidden]
        self.weights = nn.ParameterList(uniform(a, members, a, b) for a, b in pairwise(sizes))
        self.biases = nn.ParameterList(uniform(a, members, 1, b) for a, b in pairwise(sizes))
        self.weights.append(torch.zeros(members, sizes[-1], outputs))

    @property
    def inner_width(self) -> int:
        return self.biases[0].shape[-1] if self.biases else 0

    def matrices(self) -> list[Tensor]:
        return list(self.weights)

    def forward(self, known: Tensor, members: slice, inner: Tensor | None = None) -> Tensor:
        """`[members, ..., outputs]` from `[..., n]`, which has at least what those members read.

        `inner` is `[members, ..., width]`, and is added to the first hidden layer.
        """
        width, weights = known.shape[-1], [weight[members] for weight in self.weights]
        visible = constants(self.visible, known.device, torch.int64)[members, None]
        hidden = torch.arange(width, device=known.device) >= visible
        weights[0] = weights[0][:, :width].masked_fill(hidden.unsqueeze(-1), 0)
        x = ((known - self.centre[:width]) / self.spread[:width]).to(weights[0].dtype)
        x = x.reshape(1, -1, width).expand(len(weights[0]), -1, -1)
        # Scaled so that a step of Adam moves an offset about as far at any width.
        weights[-1] = weights[-1] * self.weights[-1].shape[1] ** -0.5
        layers = list(zip(weights, [*(b[members] for b in self.biases), None], strict=True))
        x = perceptron(x, layers, None if inner is None else inner.reshape(*x.shape[:2], -1))
        return x.view(x.shape[0], *known.shape[:-1], x.shape[-1])

    def extra_repr(self) -> str:
        members, features, _ = self.weights[0].shape
        return f"{members} × {[features, *(weight.shape[-1] for weight in self.weights)]}"

    def _own_tensors(self) -> dict[str, Tensor]:
        return tensors_of(self)

    def _first_values(self) -> dict[str, Tensor]:
        *hidden, outputs = (weight.shape[-1] for weight in self.weights)
        return tensors_of(Networks(self.visible, hidden, outputs))
