"""The distribution that a mixture gives."""

from collections.abc import Sequence
from typing import Any

import torch
from pyro.distributions.torch_distribution import ExpandedDistribution
from torch import Tensor
from torch.distributions import Distribution

from torchsphere.chunks import in_chunks
from torchsphere.distributions.base import SphericalDistribution
from torchsphere.flows.laws import build_law
from torchsphere.sampling import sample_indices


class Unbatched(SphericalDistribution):
    """One law with no batch of its own, whose samples have no gradient."""

    arg_constraints = {}
    has_rsample = False

    def __init__(self, dim: int) -> None:
        super().__init__(torch.Size(), torch.Size([dim]))

    def expand(self, batch_shape: Sequence[int], _instance: Any = None) -> Any:
        return ExpandedDistribution(self, torch.Size(batch_shape))

    def sample(self, sample_shape: Sequence[int] = ()) -> Tensor:
        with torch.no_grad():
            return self._draw(torch.Size(sample_shape).numel()).view(
                self._extended_shape(torch.Size(sample_shape))
            )

    def log_prob(self, value: Tensor) -> Tensor:
        self._validate_sample(value)
        return self._log_prob(value)

    def _draw(self, count: int) -> Tensor:
        raise NotImplementedError

    def _log_prob(self, x: Tensor) -> Tensor:
        raise NotImplementedError


def choose(log_weights: Tensor, count: int) -> Tensor:
    """`count` indices drawn with these weights."""
    return sample_indices([count], log_weights.double().softmax(0))


class LawMixture(Unbatched):
    """A mixture of laws of one kind, given by rows of unconstrained parameters."""

    def __init__(self, kind: str, parameters: Tensor, log_weights: Tensor, dim: int) -> None:
        self.kind, self.parameters, self.log_weights = kind, parameters, log_weights
        super().__init__(dim)

    def _log_prob(self, x: Tensor) -> Tensor:
        laws = build_law(self.kind, self.parameters, self.event_shape[0])
        return in_chunks(
            lambda rows: (laws.log_prob(rows.unsqueeze(-2)) + self.log_weights).logsumexp(-1),
            x,
            self.parameters.numel(),
        )

    def _draw(self, count: int) -> Tensor:
        chosen = self.parameters[choose(self.log_weights, count)]
        return build_law(self.kind, chosen, self.event_shape[0]).sample()


class Mixture(Unbatched):
    """A mixture of any laws."""

    def __init__(self, parts: Sequence[Distribution], log_weights: Tensor) -> None:
        self.parts, self.log_weights = parts, log_weights
        super().__init__(parts[0].event_shape[0])

    def part_log_probs(self, x: Tensor) -> Tensor:
        return torch.stack([part.log_prob(x) for part in self.parts], -1)

    def _log_prob(self, x: Tensor) -> Tensor:
        return in_chunks(
            lambda rows: (self.part_log_probs(rows) + self.log_weights).logsumexp(-1),
            x,
            len(self.parts),
        )

    def _draw(self, count: int) -> Tensor:
        chosen = choose(self.log_weights, count)
        x = self.log_weights.new_empty(count, self.event_shape[0])
        for index in chosen.unique().tolist():
            mine = chosen == index
            x[mine] = self.parts[index].sample(torch.Size([int(mine.sum())])).to(x.dtype)
        return x


def best_log_weights(log_probs: Tensor, iterations: int = 300) -> Tensor:
    """The weights that maximize the likelihood of a mixture of the columns, by EM."""
    densities = (log_probs - log_probs.amax(-1, keepdim=True)).double().exp()
    weights = torch.full_like(densities[0], 1 / densities.shape[1])
    for _ in range(iterations):
        weights = weights * ((1 / (densities @ weights)) @ densities) / len(densities)
    return weights.clamp(min=1e-12).log().to(log_probs.dtype)
