"""Learned rotationally symmetric laws: a flow's base, or components of a mixture."""

import math

import torch
from torch import Tensor, nn

from torchsphere.distributions.symmetric import RotationallySymmetric
from torchsphere.flows.stack import axis_length, identity_layers
from torchsphere.geometry import normalize
from torchsphere.layers.kinds import KINDS

_STARTING_SHAPES = [k / 2 for k in range(-12, 41)]
_STARTING_POINTS = 2048


def build_law(kind: str, parameters: Tensor, dim: int) -> RotationallySymmetric:
    arguments = KINDS[kind].arguments(parameters[..., dim:], dim)
    return KINDS[kind].law(normalize(parameters[..., :dim]), *arguments, validate_args=False)


@torch.no_grad()
def start_laws(kind: str, laws: Tensor, points: Tensor) -> None:
    """Centre one law on the mean direction, or several on random points, at a fitting width."""
    count, dim, points = len(laws), points.shape[-1], points[:_STARTING_POINTS]
    if count == 1:
        centres = normalize(points.mean(0, keepdim=True) + 1e-6 * points[:1])
    else:
        points = points[torch.randperm(len(points))]
        centres = points.repeat(math.ceil(count / len(points)), 1)[:count]
    laws[:, :dim] = axis_length(dim) * centres
    if laws.shape[1] == dim + 1:
        cosines = points @ centres.T
        if count > 1:
            cosines.fill_diagonal_(-2)  # judged by its own centre, a law would start as a spike
        rows, scores = laws[cosines.argmax(-1)], []
        for shape in _STARTING_SHAPES:
            rows[:, -1] = shape
            scores.append(build_law(kind, rows, dim).log_prob(points).mean())
        laws[:, -1] = _STARTING_SHAPES[int(torch.stack(scores).argmax())]


class Laws(nn.Module):
    """`count` laws of one kind, parametrized as layers are."""

    def __init__(self, kind: str, count: int, dim: int, bins: int) -> None:
        super().__init__()
        self.kind = kind
        self.laws = nn.Parameter(identity_layers(kind, count, dim, bins))

    def extra_repr(self) -> str:
        return f"{len(self.laws)} × {self.kind}"
