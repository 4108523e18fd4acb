"""Maximum likelihood by minibatches."""

from collections.abc import Iterable

import numpy as np
import torch
from torch import Tensor, nn

from torchsphere.errors import InputError
from torchsphere.flows.flow import SphereFlow
from torchsphere.flows.model import SphereModel
from torchsphere.flows.stack import Stack
from torchsphere.geometry import log_surface_area, normalize
from torchsphere.kernels.ops import FUSED_KINDS, loss_and_gradient
from torchsphere.kernels.switch import can_fuse
from torchsphere.training.config import DescentConfig
from torchsphere.training.data import SplitData
from torchsphere.training.objective import Objective
from torchsphere.training.processes import Processes
from torchsphere.training.splits import Shuffle

Batch = tuple[Tensor, Tensor | None]
_BLOCK_NUMBERS = 2**17


def log_prob(model: SphereModel, points: Tensor, context: Tensor | None) -> Tensor:
    law = model() if context is None else model(context)
    law._validate_args = False  # the reader has checked the rows, and a check waits for the device
    return law.log_prob(points)


@torch.no_grad()
def mean_nll(model: SphereModel, batches: Iterable[Batch]) -> float | None:
    like, total, count = model._some_tensor(), 0.0, 0
    for points, context in batches:
        context = None if context is None else context.to(like.device)
        total -= float(log_prob(model, points.to(like), context).double().sum())
        count += len(points)
    return total / count if count else None


def _lone_fused_run(model: SphereModel) -> tuple[Tensor, str] | None:
    """The layers and their kind, if one kernel gives the model's whole density."""
    if isinstance(model, SphereFlow) and model.base is None and not model.context:
        run, *others = model.blocks
        if not others and isinstance(run, Stack) and run.kind in FUSED_KINDS:
            return run.layers, run.kind
    return None


class Likelihood(Objective):
    def __init__(
        self,
        model: SphereModel,
        data: SplitData,
        config: DescentConfig,
        seed: int,
        processes: Processes,
    ) -> None:
        super().__init__(model, config, seed, processes)
        self.data, self.batch_size = data, min(config.batch_size, len(data.train))
        if self.batch_size < processes.size:
            raise InputError(f"there are fewer training rows than the {processes.size} processes")
        # Batches are read and jittered many at a time, which costs much less for each.
        self._block_steps = max(1, _BLOCK_NUMBERS // (self.batch_size * (data.dim + model.context)))
        self._block: tuple[int, list[Batch]] = (-1, [])
        self._epoch: tuple[int, Shuffle] | None = None
        # With no validation rows, the training rows choose the best model.
        self._validation = data.head(data.validation if len(data.validation) else data.train)
        self._lone_run = _lone_fused_run(model) if processes.size == 1 else None

    def forward(self, step: int) -> Tensor:
        total = log_prob(self.model, *self._batch(step)).sum()
        return total * (-self.processes.size / self.batch_size)

    def backpropagate(self, step: int, loss_at: nn.Module) -> float:
        if self._lone_run is None or not can_fuse(self._lone_run[0]):
            return super().backpropagate(step, loss_at)
        layers, kind = self._lone_run
        loss, layers.grad = loss_and_gradient(self._batch(step)[0], layers, kind)
        return loss + log_surface_area(self.data.dim)

    def validation_loss(self) -> float:
        nll = mean_nll(self.model, [self._validation])
        assert nll is not None
        return nll

    def _batch(self, step: int) -> Batch:
        block, index = divmod(step, self._block_steps)
        if self._block[0] != block:
            self._block = (block, self._read_block(block))
        return self._block[1][index]

    def _read_block(self, block: int) -> list[Batch]:
        steps = range(block * self._block_steps, (block + 1) * self._block_steps)
        positions = np.concatenate([self._positions(step) for step in steps])
        points, context = self.data.take(self.data.train, positions)
        points = points.view(len(steps), self.batch_size, -1)
        if self.config.jitter:
            noise = np.random.default_rng([self.seed, 2, block]).standard_normal(points.shape)
            scale = np.array([self._jitter(step) for step in steps])[:, None, None]
            points = normalize(points + torch.from_numpy(scale * noise))

        mine, like = self.processes.share(self.batch_size), self.model._some_tensor()
        batches = points[:, mine].to(like)
        if context is None:
            return [(batch, None) for batch in batches]
        contexts = context.view(len(steps), self.batch_size, -1)[:, mine].to(like.device)
        return list(zip(batches, contexts, strict=True))

    def _positions(self, step: int) -> np.ndarray:
        n = len(self.data.train)
        epoch, index = divmod(step, n // self.batch_size)
        if self._epoch is None or self._epoch[0] != epoch:
            self._epoch = (epoch, Shuffle(n, [self.seed, 1, epoch]))
        return self._epoch[1][np.arange(index * self.batch_size, (index + 1) * self.batch_size)]

    def _jitter(self, step: int) -> float:
        first, last = self.config.jitter, self.config.final_jitter or self.config.jitter
        return first * (last / first) ** min(1, step / self.config.steps)
