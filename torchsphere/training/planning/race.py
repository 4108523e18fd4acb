"""A short race of the candidates on the validation rows."""

import torch

from torchsphere.training.assembly import new_course
from torchsphere.training.config import Config
from torchsphere.training.processes import Processes
from torchsphere.training.rows.data import SplitData

# With three candidates, the race then adds under half to a long run. A short run races in full.
_SHARE, _LEAST_STEPS = 1 / 12, 250


def trial_steps(steps: int) -> int:
    return min(steps, max(_LEAST_STEPS, round(_SHARE * steps)))


def validation_loss(config: Config, data: SplitData, device: torch.device) -> float:
    """Train as `config` says. It is infinite if no loss was ever finite."""
    course = new_course(config, data, Processes(device))
    course.run(lambda: None, compile=False)
    course.finish()
    return min(outcome.progress.best_loss for outcome in course.outcomes if outcome.kept)
