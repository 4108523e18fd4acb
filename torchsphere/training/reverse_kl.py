"""Fitting a flow to an unnormalized log-density, by the reverse Kullback–Leibler divergence."""

import importlib
import math
import runpy
import sys
from collections.abc import Callable
from contextlib import AbstractContextManager
from typing import Any, NamedTuple

import numpy as np
import torch
from torch import Tensor

from torchsphere.models.base import SphereModel
from torchsphere.models.flows.flow import SphereFlow
from torchsphere.models.products.flow import ProductFlow
from torchsphere.sphere.sampling import seeded
from torchsphere.support.errors import InputError
from torchsphere.support.schema import validated
from torchsphere.training.config import DescentConfig
from torchsphere.training.descent import Descent
from torchsphere.training.devices import compiles_by_default
from torchsphere.training.objective import Objective
from torchsphere.training.processes import Processes

LogDensity = Callable[[Tensor], Tensor]
_CHUNK, _VALIDATION_CHUNKS, _REPORT_CHUNKS = 4096, 2, 64


class Divergence(NamedTuple):
    """Importance-sampling estimates. None of them can see a mode that the flow has missed."""

    kl: float
    """KL(flow ‖ target)."""
    ess: float
    """The effective sample size, as a fraction of the samples."""
    log_normalizer: float
    """The log of the integral of the target."""


class ReverseKL(Objective):
    def __init__(
        self,
        model: SphereModel,
        log_density: LogDensity,
        config: DescentConfig,
        seed: int,
        processes: Processes,
    ) -> None:
        over_a_law = isinstance(model, SphereFlow) and not isinstance(model.base, SphereModel)
        if model.context or not (over_a_law or isinstance(model, ProductFlow)):
            raise InputError("reverse KL needs a flow with no context, over a base given by name")
        if config.smoothing or config.blend or config.penalty:
            raise InputError(
                "smoothing, blend and penalty are about training rows, and a target has none"
            )
        super().__init__(model, config, seed, processes)
        self.log_density = log_density

    def forward(self, step: int) -> Tensor:
        size, law = self.config.batch_size, self.model()
        law._validate_args = False
        with self._seeded(1, step):
            x = law.rsample((size,))[self.processes.share(size)]
        # The flow's density counts only through where the sample went. The term left out has
        # mean zero, and without it the gradient's noise vanishes as the fit becomes exact.
        point = x.detach().requires_grad_()
        loss = (law.log_prob(point) - self._target(point)).sum() * (self.processes.size / size)
        (slope,) = torch.autograd.grad(loss, point)
        return loss.detach() + ((x - point.detach()) * slope).sum()

    def validation_loss(self) -> float:
        log_weights = self._log_weights(2, _VALIDATION_CHUNKS)
        return float(-log_weights.mean())

    def divergence(self) -> Divergence:
        log_weights = self._log_weights(3, _REPORT_CHUNKS)
        log_normalizer = log_weights.logsumexp(0) - math.log(len(log_weights))
        ess = 1 / (2 * (log_weights - log_normalizer)).exp().mean()
        return Divergence(*map(float, (log_normalizer - log_weights.mean(), ess, log_normalizer)))

    @torch.no_grad()
    def _log_weights(self, stream: int, chunks: int) -> Tensor:
        with self._seeded(stream):
            draws = (self.model().rsample_and_log_prob((_CHUNK,)) for _ in range(chunks))
            return torch.cat([self._target(x).double() - log_prob for x, log_prob in draws])

    def _target(self, x: Tensor) -> Tensor:
        value = self.log_density(x)
        if not isinstance(value, Tensor) or value.shape != x.shape[:-1]:
            found = tuple(value.shape) if isinstance(value, Tensor) else type(value).__name__
            raise InputError(f"log_density must give a tensor of shape ({len(x)},), got {found}")
        if x.requires_grad and not value.requires_grad:
            raise InputError("log_density must be differentiable by torch in its argument")
        return value

    def _seeded(self, *stream: int) -> AbstractContextManager[None]:
        seed = int(np.random.SeedSequence([self.seed, *stream]).generate_state(1)[0])
        return seeded(seed, self.processes.device)


def train_reverse_kl(
    flow: SphereFlow | ProductFlow, log_density: LogDensity, *, seed: int = 0, **training: Any
) -> Divergence:
    """Train `flow` in place towards an unnormalized `log_density` of points `[n, dim]`.

    The keyword arguments are those of a config's `training` section, such as `steps`.
    """
    config = validated(DescentConfig, training, "train_reverse_kl")
    device = flow._some_tensor().device
    objective = ReverseKL(flow, log_density, config, seed, Processes(device))
    descent = Descent(objective)
    descent.run(compile=compiles_by_default(device, flow.dtype, flow.dim))
    descent.restore_best()
    descent.require_success()
    return objective.divergence()


def import_callable(name: str) -> LogDensity:
    """The function named as `package.module:function` or `file.py:function`."""
    place, _, attribute = name.rpartition(":")
    if not place:
        raise InputError(f"target.log_density: expected module:function, got {name!r}")
    sys.path.append("")
    try:
        names = (
            runpy.run_path(place) if place.endswith(".py") else vars(importlib.import_module(place))
        )
    except (ImportError, SyntaxError) as error:
        raise InputError(f"target.log_density: cannot import {place}: {error}") from None
    finally:
        sys.path.pop()
    if not callable(names.get(attribute)):
        raise InputError(f"target.log_density: {place} has no function {attribute!r}")
    return names[attribute]
