"""The map of some consecutive factors of a product, given those before them."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from torchsphere.sphere.constraints import Product
from torchsphere.sphere.parameters import joint_shape, require_event_shape
from torchsphere.transforms.base import TwoWayTransform


class Factors(TwoWayTransform):
    """Part of the first pass of `whole`, a product's transform.

    `known` holds the features of the context and of the factors before `places`.
    """

    def __init__(self, whole: Any, known: Tensor | None, places: range) -> None:
        super().__init__()
        self.whole, self.known, self.places = whole, known, places
        self.support = self.codomain = Product([whole.support.written[k] for k in places])
        self.domain = Product(self.support.factors)

    @property
    def has_one_pass(self) -> bool:
        return len(self.whole.sweeps) == 1

    def after(self, parts: Sequence[Tensor], stop: int | None = None) -> "Factors":
        """Return the map of the next factors up to `stop`, given the values of the first ones."""
        known = self.known
        for place, part in zip(self.places, parts, strict=False):
            known = self._with(known, place, part)
        return Factors(self.whole, known, self.places[len(parts) : stop])

    def forward_shape(self, shape: Sequence[int]) -> torch.Size:
        for given in (self.known, self.whole.offsets):
            if given is not None:
                shape = joint_shape(shape, (*given.shape[:-1], self.support.dim))
        return torch.Size(shape)

    def _move(self, x: Tensor, to_base: bool) -> tuple[Tensor, Tensor]:
        require_event_shape("points", x, self.support.dim)
        parts = self.support.split(x.expand(self.forward_shape(x.shape)))
        known, moved, log_dets = self.known, [], []
        for place, part in zip(self.places, parts, strict=True):
            y, log_det = self._move_one(place, part, known, to_base)
            moved.append(y)
            log_dets.append(log_det)
            if place != self.places[-1]:
                known = self._with(known, place, part if to_base else y)
        return torch.cat(moved, -1), sum(log_dets[1:], log_dets[0])

    def _move_one(
        self, place: int, x: Tensor, known: Tensor | None, to_base: bool
    ) -> tuple[Tensor, Tensor]:
        sweep = self.whole.sweeps[0]
        index, member = sweep.homes[place]
        # A distribution made inside `functional_call` keeps the tensors of that call.
        prefix, tensors = f"0.groups.{index}.", self.whole.tensors
        own = {
            name.removeprefix(prefix): t for name, t in tensors.items() if name.startswith(prefix)
        }
        # A network with nothing to read still has its biases.
        known = x.new_zeros(1) if known is None else known
        offsets = sweep._shares(self.whole.offsets)[index]
        arguments = (x.unsqueeze(0), known, slice(member, member + 1), to_base, offsets)
        y, log_det = torch.func.functional_call(sweep.groups[index], own, arguments)
        return y[0], log_det

    def _with(self, known: Tensor | None, place: int, value: Tensor) -> Tensor:
        if known is not None:
            value = value.expand(*joint_shape(value.shape[:-1], known.shape[:-1]), -1)
        return self.whole.sweeps[0]._known(known, {place: value}, [place])
