"""Training in stages: each adds layers, and stays only if it improves the validation loss."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from torch import nn

from torchsphere.models.base import SphereModel
from torchsphere.models.flows.growth import extend, merge_neighbours
from torchsphere.sphere.sampling import seeded
from torchsphere.training.config import Stage
from torchsphere.training.descent import Descent, Progress
from torchsphere.training.objective import Objective, eval_mode
from torchsphere.training.rows.batches import for_model
from torchsphere.training.rows.data import SplitData

BEYOND_CHANCE = 8.0
"""Nats over all rows. A gain of g has a variance of about 2g, so this is two standard errors."""
# A stage that gains this for each validation row is kept, however few they are.
_LEAST_GAIN = 0.002


@dataclass
class Outcome:
    progress: Progress
    kept: bool


class Course:
    """The stages of a run, of which `descent` is the current one."""

    def __init__(
        self,
        model: SphereModel,
        stages: Sequence[Stage],
        objective_of: Callable[[Stage, int], Objective],
        data: SplitData | None,
        seed: int,
    ) -> None:
        self.model, self.stages = model, stages
        self.outcomes: list[Outcome] = []
        self._objective_of, self._data, self._seed = objective_of, data, seed
        self._new_blocks, self._loss_to_beat = 0, float("inf")
        self._frozen_by_user = {p for p in model.parameters() if not p.requires_grad}
        self._begin()

    @property
    def step(self) -> int:
        """Counted over all stages."""
        return sum(stage.steps for stage in self.stages[: self._index]) + self.descent.progress.step

    def run(self, after_step: Callable[[], None], compile: bool) -> None:
        self.descent.run(after_step, compile)
        while self._index + 1 < len(self.stages) and not self.descent.diverged:
            self.advance(self._close())
            self.descent.run(after_step, compile)

    def advance(self, outcome: Outcome) -> None:
        """End the current stage with this outcome, which may come from a checkpoint."""
        self._record(outcome)
        self._begin()

    def finish(self) -> None:
        """Leave the best model, whole and trainable, in eval mode."""
        self._record(self._close())
        if len(self.stages) > 1:
            merge_neighbours(self.model)
            self._let_learn(True)
        self.model.eval()

    def curve(self) -> list[list[float]]:
        rows, before = [], 0
        for outcome in self.outcomes:
            rows += [[before + step, *losses] for step, *losses in outcome.progress.curve]
            before += outcome.progress.step
        return rows

    def _begin(self) -> None:
        self._index = len(self.outcomes)
        stage, seed = self.stages[self._index], self._seed + (self._index << 32)
        if self._index:
            self._let_learn(not (stage.freeze and stage.layers is not None))
        self._new_blocks = 0 if stage.layers is None else self._add(stage)
        self.descent = Descent(self._objective_of(stage, seed))
        if stage.keep == "best":
            self.descent.progress.best_loss = self._loss_to_beat

    def _let_learn(self, learn: bool) -> None:
        for parameter in self.model.parameters():
            parameter.requires_grad_(learn and parameter not in self._frozen_by_user)

    def _add(self, stage: Stage) -> int:
        points, context, like = None, None, self.model._some_tensor()
        if self._data is not None:
            points, context = for_model(self.model, self._data.sample(self._data.train, 4096))
        # The CPU's generator reads only the low 32 bits of a seed.
        seed = (self._seed + self._index * 0x9E3779B9) % 2**32
        with seeded(seed, like.device), eval_mode(self.model):
            return extend(self.model, stage.layers, points, context)

    def _close(self) -> Outcome:
        self.descent.restore_best()
        progress, stage = self.descent.progress, self.stages[self._index]
        improves = progress.best_loss < self._loss_to_beat
        return Outcome(progress, improves or stage.keep == "last" or not self._index)

    def _record(self, outcome: Outcome) -> None:
        self.outcomes.append(outcome)
        if outcome.kept:
            rows = self._data.worth(self._data.validation) if self._data else 0
            margin = min(_LEAST_GAIN, BEYOND_CHANCE / max(1, rows))
            self._loss_to_beat = outcome.progress.best_loss - margin
        elif self._new_blocks:
            self.model.blocks = nn.ModuleList(list(self.model.blocks)[self._new_blocks :])  # type: ignore[arg-type]
