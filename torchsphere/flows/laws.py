"""Learned rotationally symmetric laws: a flow's base, or components of a mixture."""

import math

import torch
from torch import Tensor, nn

from torchsphere.distributions.symmetric import RotationallySymmetric
from torchsphere.flows.stack import axis_length, identity_layers
from torchsphere.geometry import normalize
from torchsphere.layers.kinds import KINDS

_STARTING_SHAPES = torch.linspace(-6, 20, 53, device="cpu")
_STARTING_POINTS = 2048


def build_law(kind: str, parameters: Tensor, dim: int) -> RotationallySymmetric:
    arguments = KINDS[kind].arguments(parameters[..., dim:], dim)
    return KINDS[kind].law(normalize(parameters[..., :dim]), *arguments, validate_args=False)


class Laws(nn.Module):
    """`count` laws of one kind, parametrized as layers are."""

    def __init__(self, kind: str, count: int, dim: int, bins: int) -> None:
        super().__init__()
        self.kind, self.dim = kind, dim
        self.laws = nn.Parameter(identity_layers(kind, count, dim, bins))

    @torch.no_grad()
    def start(self, points: Tensor) -> None:
        """Centre one law on the mean direction, or several on random points, at a fitting width."""
        count, points = len(self.laws), points[:_STARTING_POINTS]
        if count == 1:
            centres = points.mean(0, keepdim=True) + 1e-6 * points[:1]
        else:
            repeats = math.ceil(count / len(points))
            centres = points[torch.randperm(len(points)).repeat(repeats)[:count]]
        centres = normalize(centres)
        self.laws[:, : self.dim] = axis_length(self.dim) * centres
        if self.laws.shape[1] > self.dim + 1:
            return
        nearest = (points @ centres.T).argmax(-1)
        rows, scores = self.laws[nearest], []
        for shape in _STARTING_SHAPES:
            rows[:, -1] = shape
            scores.append(build_law(self.kind, rows, self.dim).log_prob(points).mean())
        self.laws[:, -1] = _STARTING_SHAPES[int(torch.stack(scores).argmax())]

    def extra_repr(self) -> str:
        return f"{len(self.laws)} × {self.kind}"
