"""A short race of the candidates on the validation rows."""

import torch

from torchsphere.training.assembly import new_course
from torchsphere.training.config import Config
from torchsphere.training.processes import Processes
from torchsphere.training.rows.data import SplitData

# The runners share a quarter of a run, but at least so many steps that each gets past its start.
_SHARE, _LEAST_STEPS = 1 / 4, 500


def trial_steps(steps: int, runners: int) -> int:
    return min(steps, round(max(_LEAST_STEPS, _SHARE * steps) / runners))


def validation_loss(config: Config, data: SplitData, device: torch.device) -> float:
    """Train as `config` says. It is infinite if no loss was ever finite."""
    course = new_course(config, data, Processes(device))
    course.run(lambda: None, compile=False)
    course.finish()
    return min(outcome.progress.best_loss for outcome in course.outcomes if outcome.kept)
