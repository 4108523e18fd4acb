"""The small network that turns a context into offsets of a model's parameters."""

from collections.abc import Sequence
from itertools import pairwise

import torch
from torch import Tensor, nn

from torchsphere.support import limits


def require_modest_network(
    features: int, hidden: Sequence[int], outputs: int, others: int = 0
) -> None:
    """Refuse a network that, with `others` parameters beside it, would be too large."""
    size = sum(a * b for a, b in pairwise([features, *hidden, outputs])) if features else 0
    limits.require_count("the number of parameters", size + others, 1, limits.PARAMETERS)


class Conditioner(nn.Module):
    """A perceptron whose output starts at zero, so that the flow starts at the identity."""

    centre: Tensor
    spread: Tensor

    def __init__(self, features: int, hidden: Sequence[int], outputs: int) -> None:
        super().__init__()
        self.register_buffer("centre", torch.zeros(features))
        self.register_buffer("spread", torch.ones(features))
        sizes = [features, *hidden]
        self.hidden = nn.ModuleList(nn.Linear(*pair) for pair in pairwise(sizes))
        self.output = nn.Parameter(torch.zeros(outputs, sizes[-1]))

    def reset_output(self, outputs: int) -> None:
        self.output = nn.Parameter(self.output.new_zeros(outputs, self.output.shape[1]))

    def standardize(self, context: Tensor) -> None:
        """Measure features from their mean in this sample, in its standard deviations."""
        spread, centre = torch.std_mean(context, 0, correction=0)
        self.centre.copy_(centre)
        self.spread.copy_(torch.where(spread > 0, spread, 1))

    def forward(self, context: Tensor) -> Tensor:
        features = ((context - self.centre) / self.spread).to(self.output.dtype)
        for layer in self.hidden:
            features = nn.functional.silu(layer(features))
        # Scaled so that a step of Adam moves an offset about as far at any width.
        return nn.functional.linear(features * features.shape[-1] ** -0.5, self.output)
