"""A head behind sbi's interface. The class has a module of its own so that it can be pickled."""

from typing import Any

import torch
from sbi.neural_nets.estimators import ConditionalDensityEstimator
from torch import Tensor, nn

from torchsphere.models.base import SphereModel
from torchsphere.sphere.constraints import unchecked
from torchsphere.support.errors import InputError


class HeadEstimator(ConditionalDensityEstimator):
    """The head is `net`. The names of the arguments are sbi's."""

    def __init__(self, head: SphereModel, embedding: nn.Module, shape: torch.Size) -> None:
        super().__init__(head, torch.Size([head.dim]), shape)
        self._embedding = embedding

    @property
    def embedding_net(self) -> nn.Module:
        return self._embedding

    def law(self, x: Tensor) -> Any:
        """Return the posterior of an observation, or the batch of them for `[..., *shape]`."""
        shape = self.condition_shape
        batch = x.shape[: max(0, x.dim() - len(shape))]
        if x.shape != batch + shape:
            raise InputError(f"an observation has shape {tuple(shape)}, but x has {tuple(x.shape)}")
        return self.net(self._embedding(x.reshape(-1, *shape)).reshape(*batch, self.net.context))

    def log_prob(self, input: Tensor, condition: Tensor, **kwargs: Any) -> Tensor:
        # Points outside the prior are no mistake here: sbi asks for them, and masks the answer.
        with unchecked():
            return self.law(condition).log_prob(input if input.dim() > 2 else input.unsqueeze(0))

    def loss(self, input: Tensor, condition: Tensor, **kwargs: Any) -> Tensor:
        return -self.law(condition).log_prob(input)

    def sample(self, sample_shape: torch.Size, condition: Tensor, **kwargs: Any) -> Tensor:
        return self.law(condition).sample(sample_shape)
