"""Adding layers to a trained flow, on its base's side, where the data are already spread out."""

from typing import Any

import torch
from torch import Tensor, nn

from torchsphere.models.base import SphereModel
from torchsphere.models.blocks.kinds import BLOCK_KINDS, read_layers
from torchsphere.models.flows.flow import SphereFlow
from torchsphere.sphere.geometry import normalize
from torchsphere.support.errors import InputError


@torch.no_grad()
def extend(flow: SphereModel, layers: Any, points: Tensor | None, context: Tensor | None) -> int:
    """Add `layers`, started on the points as the flow moves them; give the number of new blocks."""
    if not isinstance(flow, SphereFlow):
        raise InputError("a stage can add layers only to a flow")
    if points is not None:
        points = normalize(flow.transform(context).inv(points))
    entries = read_layers(layers, flow.dim, flow.antipodal)
    for kind, count, options in reversed(entries):
        block = flow._insert_at_base({kind: count, **options})
        if points is not None:
            block.start(points)
            points = normalize(block().inv(points))
    return len(entries)


@torch.no_grad()
def merge_neighbours(flow: SphereModel) -> None:
    """Join adjacent blocks as the constructor would, so that the architecture rebuilds the flow."""
    if not isinstance(flow, SphereFlow):
        return
    for index in range(len(flow.blocks) - 1, 0, -1):
        first, second = flow.blocks[index - 1], flow.blocks[index]
        alike = (first.kind, first.shared) == (second.kind, second.shared)
        if alike and BLOCK_KINDS[first.kind].merges:
            first.layers = nn.Parameter(torch.cat([first.layers, second.layers]))
            del flow.blocks[index]
