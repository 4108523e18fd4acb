"""What `fit_flow` and `train` share: from a plan and rows to a model and its metrics."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

import torch
from tqdm import tqdm

from torchsphere.fused.paths import path_of
from torchsphere.fused.switch import set_fused
from torchsphere.models.base import SphereModel
from torchsphere.training.assembly import finished
from torchsphere.training.config import Config
from torchsphere.training.course import Course
from torchsphere.training.devices import choose_device, compiles_by_default
from torchsphere.training.metrics import history, scores, verdicts
from torchsphere.training.planning.plan import Plan
from torchsphere.training.rows.data import SplitData
from torchsphere.training.supervision import supervise


@contextmanager
def chosen_device(config: Config, data: SplitData | None) -> Iterator[torch.device]:
    """A caller's own choice of kernels holds inside, unless the config forbids them."""
    numbers = data.dim + data.context if data else config.target.dim if config.target else 0
    with nullcontext() if config.fused else set_fused(False):
        yield choose_device(config.device, getattr(torch, config.dtype), numbers)


def fit_course(
    course: Course,
    plan: Plan,
    data: SplitData | None,
    started: float,
    talk: bool,
    save: Callable[[], None] = lambda: None,
) -> tuple[SphereModel, dict[str, Any]]:
    """Take the steps, calling `save` now and then. Only the first process gets metrics."""
    config, processes, model = plan.config, course.descent.objective.processes, course.model
    path = path_of(processes.device, model.dtype, model.dim)
    _say(talk, *plan.notes, f"training on {processes.device}: {path}")
    compiles = compiles_by_default(processes.device, model.dtype, model.dim)
    supervise(course, save, compiles if config.compile is None else config.compile, talk)
    course.finish()
    if not processes.is_first:
        return model, {}
    model = finished(model, config, data)
    seconds = round(time.perf_counter() - started, 3)
    metrics = scores(model, course, data) | history(course)
    _say(talk, *(last_notes := verdicts(metrics, data, plan.mixture_loss)))
    metrics |= {"training_seconds": seconds, "device": str(processes.device)}
    return model, metrics | {"path": path.name, "notes": [*plan.notes, *last_notes]}


def _say(talk: bool, *lines: str) -> None:
    for line in lines if talk else ():
        tqdm.write(line, sys.stderr)
