"""A layer on S² whose density is set freely at the nodes of a grid."""

import math
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn

from torchsphere.models.blocks.base import Layer, working_dtype
from torchsphere.sphere.parameters import joint_shape, require_event_shape
from torchsphere.support import limits
from torchsphere.support.errors import InputError
from torchsphere.transforms.base import SphereTransform

_DEEPEST = 20.0  # No node is lower than the highest by more nats. Saved models depend on it.


class GridTransform(SphereTransform):
    """Knothe's map: first the height by its marginal cdf, then the longitude given the height."""

    def __init__(self, logits: Tensor, columns: int) -> None:
        super().__init__()
        self.logits, self.columns = logits, columns

    def forward_shape(self, shape: Sequence[int]) -> torch.Size:
        return joint_shape(shape, (*self.logits.shape[:-1], 3))

    def forward_and_log_det(self, x: Tensor) -> tuple[Tensor, Tensor]:
        return self._move(x, to_base=False)

    def inverse_and_log_det(self, y: Tensor) -> tuple[Tensor, Tensor]:
        return self._move(y, to_base=True)

    def _move(self, x: Tensor, to_base: bool) -> tuple[Tensor, Tensor]:
        require_event_shape("points", x, 3)
        dtype = working_dtype(x, self.logits)
        x, logits = x.to(dtype).expand(self.forward_shape(x.shape)), self.logits.to(dtype)
        nodes = (logits - logits.detach().amax(-1, keepdim=True)).clamp(min=-_DEEPEST).exp()
        south, north, inner = nodes.split([1, 1, nodes.shape[-1] - 2], -1)
        rings = inner.unflatten(-1, (-1, self.columns))
        marginal = torch.cat([south, rings.mean(-1), north], -1)

        # Heights count from the nearer pole, where the sine needs their relative precision.
        sine_squared, upper = x[..., :2].square().sum(-1), x[..., 2] > 0
        height = sine_squared / (2 + 2 * torch.where(upper, x[..., 2], -x[..., 2]))
        ordered = torch.where(upper.unsqueeze(-1), marginal.flip(-1), marginal)
        moved, log_slope = _through_cdf(height, ordered, to_base)

        place = (height if to_base else moved) * (count := rings.shape[-2] + 1)
        place = torch.where(upper, count - place, place)
        below = place.detach().floor().clamp(0, count - 1).nan_to_num().long()
        poles = [pole.unsqueeze(-1).expand_as(rings[..., :1, :]) for pole in (south, north)]
        table = torch.cat([poles[0], rings, poles[1]], -2).expand(*x.shape[:-1], -1, -1)
        pair = table.take_along_dim(torch.stack([below, below + 1], -1).unsqueeze(-1), -2)
        ring = torch.lerp(*pair.unbind(-2), (place - below).unsqueeze(-1))

        east = torch.where(sine_squared > 0, x[..., 0], 1.0)
        turn = torch.atan2(-x[..., 1], -east) / math.tau + 0.5
        turn, second = _through_cdf(turn, torch.cat([ring, ring[..., :1]], -1), to_base)
        sine = 2 * (moved * (1 - moved)).clamp(min=1e-30).sqrt()
        z = torch.where(upper, 1 - 2 * moved, 2 * moved - 1)
        y = torch.stack([sine * (math.tau * turn).cos(), sine * (math.tau * turn).sin(), z], -1)
        return y, log_slope + second


def _through_cdf(u: Tensor, nodes: Tensor, forward: bool) -> tuple[Tensor, Tensor]:
    """The cdf on [0, 1] of the density that is linear between `nodes`, or else its inverse."""
    count = nodes.shape[-1] - 1
    masses = (nodes[..., 1:] + nodes[..., :-1]).cumsum(-1) / 2
    total, before = masses[..., -1], nn.functional.pad(masses[..., :-1], (1, 0))
    if forward:
        cell = (u.detach() * count).floor().clamp(0, count - 1).nan_to_num().long()
    else:
        cell = (masses[..., :-1] < (u * total).unsqueeze(-1)).sum(-1)
    left, right, start = (
        t.gather(-1, cell.unsqueeze(-1))[..., 0] for t in (nodes, nodes[..., 1:], before)
    )
    if forward:
        step = u * count - cell
        density = left * (1 - step) + right * step
        mass = start + step * (left + density) / 2
        return (mass / total).clamp(0, 1), (density * count / total).log()
    mass = (u * total - start).clamp(min=0)
    square = left.square() + 2 * (right - left) * mass
    density = torch.maximum(square, torch.minimum(left, right).square()).sqrt()
    return (cell + (2 * mass / (left + density)).clamp(max=1)) / count, (
        total / (density * count)
    ).log()


class Grid(Layer):
    r"""A transport on S² to any density that is linear between the nodes of an equal-area grid.

    .. math:: f(x) \propto \sum_k e^{\ell_k} \, b_k(x)

    :math:`b_k` is the tent about a node, and :math:`\ell_k` its parameter. With a context this is
    a mixture of fixed places with weights from a network, and yet a flow with `rsample`. Put it
    next to the base, under shared layers that spread the data evenly.

    Args:
        dim: 3.
        cells: the number of rows of cells, and of columns. There are about cells² parameters.

    Example:
        >>> layers = [ts.nn.Grid(3, 16), {"spline": 32, "shared": True}]
        >>> ts.SphereFlow(3, layers, context=8)(torch.randn(5, 8)).rsample().shape
        torch.Size([5, 3])
    """

    kind = "grid"

    def __init__(self, dim: int, cells: int = 32) -> None:
        super().__init__()
        if dim != 3:
            raise InputError(f"a grid layer is for dim 3, not {dim}")
        self.cells = limits.require_count("cells", cells, 2, limits.LOCAL_GRID)
        self.n_offsets = 2 + (self.cells - 1) * self.cells
        self.logits = nn.Parameter(torch.zeros(self.n_offsets))

    def arguments(self) -> dict[str, Any]:
        return {"dim": 3, "cells": self.cells}

    def forward(self, offsets: Tensor | None = None) -> GridTransform:
        return GridTransform(self.logits if offsets is None else self.logits + offsets, self.cells)
