"""Möbius couplings: one half of the vector steers a transport of the other.

With x = (u, v), a coupling keeps u and ‖v‖, and moves v/‖v‖ on its smaller sphere by a conformal
map and a normalized diagonal scaling, both read from u by a network. Its log-determinant is that
of the smaller sphere's map, and either direction takes one pass.
"""

import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import torch
from torch import Tensor, nn

from torchsphere.nn.conditioner import perceptron
from torchsphere.nn.dense import Dense, TriangularScaling
from torchsphere.nn.layer import (
    Layer,
    read_widths,
    require_dim,
    require_flag,
    working_dtype,
)
from torchsphere.nn.module import Linear, Module
from torchsphere.nn.scaling import project
from torchsphere.sphere.parameters import joint_shape, require_event_shape
from torchsphere.support import limits
from torchsphere.support.errors import InputError
from torchsphere.transforms.base import TwoWayTransform
from torchsphere.transforms.transport import ConformalMap

# Saved models depend on these four.
_FADE = 0.01  # the ‖v‖² at which the steering is halved; at v = 0 a coupling is the identity
_LONGEST_SHIFT = 0.99
_LOG_SCALE_BOUND = 3.0
_BIAS_GAIN = 0.2

_HIDDEN = (256, 256)
LONGEST_DENSE = 256


class Steering(NamedTuple):
    """One coupling's network, as tensors."""

    weights: Sequence[Tensor]
    biases: Sequence[Tensor]
    offsets: Tensor | None
    """Added to the first hidden layer: this is where a context enters."""
    odd: bool

    def shift_and_log_scale(self, u: Tensor) -> tuple[Tensor, Tensor]:
        """Not `__call__`, which torch 2.6 cannot compile on a named tuple."""
        shift, log_scale = self._network(u).chunk(2, -1)
        if not self.odd:
            return shift, log_scale
        opposite_shift, opposite_log_scale = self._network(-u).chunk(2, -1)
        return (shift - opposite_shift) / 2, (log_scale + opposite_log_scale) / 2

    def _network(self, u: Tensor) -> Tensor:
        layers = [
            (w.to(u.dtype), b.to(u.dtype)) for w, b in zip(self.weights, self.biases, strict=True)
        ]
        return perceptron(u, layers, self.offsets).to(u.dtype)


def _steer(v: Tensor, shift: Tensor, log_scale: Tensor, to_base: bool) -> tuple[Tensor, Tensor]:
    square = v.square().sum(-1, keepdim=True)
    # Fading out keeps the density continuous at v = 0, where v/‖v‖ has no limit.
    strength = square / (square + _FADE)
    empty = strength < torch.finfo(v.dtype).eps
    safe = torch.where(empty, 1.0, v)
    length = torch.linalg.vector_norm(safe, dim=-1, keepdim=True)

    reach = (4 * v.shape[-1] + shift.square().sum(-1, keepdim=True)).rsqrt()
    conformal = ConformalMap(shift * (_LONGEST_SHIFT * strength * reach), validate_args=False)
    log_scale = (log_scale / _LOG_SCALE_BOUND).tanh() * (_LOG_SCALE_BOUND * strength)
    if to_base:
        w, first = conformal.inverse_and_log_det(safe / length)
        w, second = project(w * log_scale.exp(), log_scale.sum(-1))
    else:
        w, first = project(safe / length / log_scale.exp(), -log_scale.sum(-1))
        w, second = conformal.forward_and_log_det(w)
    return torch.where(empty, v, length * w), first + second


class CouplingTransform(TwoWayTransform):
    """Couplings in pairs, in which each half steers the other, and a scaling after each pair.

    Each pair splits the coordinates anew, by counting through them with its own stride.
    """

    def __init__(
        self, steerings: Sequence[Steering], mixes: Sequence[TriangularScaling], dim: int
    ) -> None:
        super().__init__()
        self.steerings, self.mixes, self.dim = steerings, mixes, dim

    def forward_shape(self, shape: Sequence[int]) -> torch.Size:
        offsets = self.steerings[0].offsets
        return joint_shape(
            shape, (self.dim,) if offsets is None else (*offsets.shape[:-1], self.dim)
        )

    def _move(self, x: Tensor, to_base: bool) -> tuple[Tensor, Tensor]:
        require_event_shape("points", x, self.dim)
        x = x.to(working_dtype(x, self.steerings[0].weights[0])).expand(self.forward_shape(x.shape))
        total = x.new_zeros(())
        pairs = range((len(self.steerings) + 1) // 2)
        for pair in reversed(pairs) if to_base else pairs:
            if to_base and self.mixes:
                x, log_det = self.mixes[pair].inverse_and_log_det(x)
                total = total + log_det
            x, log_det = self._couple(x, pair, to_base)
            total = total + log_det
            if not to_base and self.mixes:
                x, log_det = self.mixes[pair].forward_and_log_det(x)
                total = total + log_det
        return x, total

    def _couple(self, x: Tensor, pair: int, to_base: bool) -> tuple[Tensor, Tensor]:
        dim, index = self.dim, torch.arange(self.dim, device=x.device)
        stride, inverse_stride = _strides(dim, pair)
        halves = list(x.index_select(-1, index * stride % dim).split(_half_sizes(dim), -1))
        total = x.new_zeros(())
        sides = range(min(2, len(self.steerings) - 2 * pair))
        for side in reversed(sides) if to_base else sides:
            network = self.steerings[2 * pair + side]
            steering = network.shift_and_log_scale(math.sqrt(dim) * halves[side])
            halves[1 - side], log_det = _steer(halves[1 - side], *steering, to_base)
            total = total + log_det
        return torch.cat(halves, -1).index_select(-1, index * inverse_stride % dim), total


def _half_sizes(dim: int) -> list[int]:
    return [dim // 2, dim - dim // 2]


def _strides(dim: int, pair: int) -> tuple[int, int]:
    """A stride and its inverse modulo `dim`. Steps of the golden ratio keep the splits apart."""
    stride = int(dim * (pair * (math.sqrt(5) - 1) / 2 % 1))
    while math.gcd(stride, dim) > 1:
        stride += 1
    return stride, pow(stride, -1, dim)


class _Network(Module):
    """Weights are stored at unit scale, so that the other layers' learning rate suits them."""

    def __init__(self, widths: Sequence[int]) -> None:
        super().__init__()
        layers = [Linear(a, b) for a, b in pairwise(widths)]
        self.layers: Any = nn.ModuleList(layers)
        # A checkpoint rebuilds frozen layers from their seed, so these draws must stay as they are.
        for layer in layers:
            layer.size = 0.0 if layer is layers[-1] else 1.0
            if not layer.weight.is_meta:
                layer.weight.data.normal_(std=layer.size)
                layer.bias.data.zero_()

    def forward(self, offsets: Tensor | None, odd: bool) -> Steering:
        weights = [layer.weight * layer.weight.shape[1] ** -0.5 for layer in self.layers]
        return Steering(weights, [layer.bias * _BIAS_GAIN for layer in self.layers], offsets, odd)


class Coupling(Layer):
    r"""Couplings, in which a network reads half of the vector and steers the other half.

    With :math:`x = (u, v)`, a coupling keeps :math:`u` and :math:`\|v\|`. It moves
    :math:`v / \|v\|` on its smaller sphere, by a conformal map and a diagonal scaling that depend
    on :math:`u`. Either direction takes one pass. Adam trains the networks best at a rate of 0.08.

    Args:
        dim: the length of the vectors, 4 or more.
        layers: the number of couplings. In each pair, each half steers the other.
        hidden: the widths of each coupling's network. Offsets are added to its first layer.
        dense: whether a `Dense` layer follows each pair; by default, up to dim 256. Without it,
            time and memory are linear in `dim`.
        antipodal: whether the map is odd.

    Example:
        >>> flow = ts.SphereFlow(16, [ts.nn.Coupling(16, 4, hidden=(32, 32)), "cauchy"])
        >>> flow().sample((5,)).shape
        torch.Size([5, 16])
    """

    kind = "coupling"

    def __init__(
        self,
        dim: int,
        layers: int,
        hidden: Sequence[int] = _HIDDEN,
        dense: bool | None = None,
        antipodal: bool = False,
    ) -> None:
        super().__init__()
        self.dim, self.odd = require_dim(dim), require_flag("antipodal", antipodal)
        if self.dim < 4:
            raise InputError(f"a coupling needs dim 4 or more, got {self.dim}: use splines")
        count = limits.require_count("the number of couplings", layers, 1, limits.BLOCKS)
        self.hidden = read_widths(hidden, least=1)
        dense = self.dim <= LONGEST_DENSE if dense is None else require_flag("dense", dense)
        halves = _half_sizes(self.dim)
        self.networks = nn.ModuleList(
            _Network([halves[k % 2], *self.hidden, 2 * halves[1 - k % 2]]) for k in range(count)
        )
        self.mixes: Any = nn.ModuleList(Dense(self.dim) for _ in range(0, count if dense else 0, 2))

    def arguments(self) -> dict[str, Any]:
        sizes = {"dim": self.dim, "layers": len(self.networks), "hidden": list(self.hidden)}
        return sizes | {"dense": len(self.mixes) > 0, "antipodal": self.odd}

    @property
    def n_offsets(self) -> int:
        return self.hidden[0]

    def forward(self, offsets: Tensor | None = None) -> CouplingTransform:
        steerings = [network(offsets, self.odd) for network in self.networks]
        return CouplingTransform(steerings, [mix() for mix in self.mixes], self.dim)

    def initialize(self, points: Tensor) -> None:
        if self.mixes:
            self.mixes[-1].initialize(points)
