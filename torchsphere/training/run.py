"""A whole run: from a config to a folder with a model, metrics and figures."""

import time
from collections.abc import Mapping
from contextlib import nullcontext
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import torch
from rich.console import Console

from torchsphere.fused.paths import path_of
from torchsphere.fused.switch import set_fused
from torchsphere.models.base import SphereModel
from torchsphere.saving.models import Source, save_with_source
from torchsphere.support.schema import validated
from torchsphere.training.assembly import finished, new_course
from torchsphere.training.checkpoint import Checkpoint, save_checkpoint
from torchsphere.training.config import Config
from torchsphere.training.config_file import read_config
from torchsphere.training.devices import choose_device, compiles_by_default
from torchsphere.training.metrics import history, scores, verdicts
from torchsphere.training.planning.plan import Plan, plan
from torchsphere.training.processes import Processes, joined_processes
from torchsphere.training.rows.data import SplitData
from torchsphere.training.run_folder import RunFolder
from torchsphere.training.supervision import Interrupted, supervise


class Run(NamedTuple):
    """The best model, the contents of `metrics.json` (empty beyond rank 0), and the folder."""

    model: SphereModel
    metrics: dict[str, Any]
    folder: Path


def train(
    config: str | PathLike[str] | Mapping[str, Any], *overrides: str, progress: bool = True
) -> Run:
    """Do what `torchsphere train` does, from a file or a mapping and `"key=value"` overrides."""
    asked = read_config(config, overrides)
    data = None if asked.data is None else SplitData(asked.data, asked.seed)
    numbers = data.dim + data.context if data else asked.target.dim if asked.target else 0
    # A caller's own choice of kernels holds, unless the config forbids them.
    with nullcontext() if asked.fused else set_fused(False):
        device = choose_device(asked.device, getattr(torch, asked.dtype), numbers)
        with joined_processes(device) as processes:
            return _run(asked, data, processes, progress and processes.is_first)


def _run(asked: Config, data: SplitData | None, processes: Processes, talk: bool) -> Run:
    started, folder = time.perf_counter(), RunFolder(asked)
    say = partial(_say, talk)
    fingerprint = {"data_fingerprint": data and data.fingerprint()}
    (config, notes), checkpoint = processes.from_first(
        lambda: _plan_or_resume(asked, data, folder, fingerprint)
    )
    course = new_course(config, data, processes)
    description = {"recipe": config.recipe() | fingerprint, "notes": notes}
    description["asked"] = asked.recipe() | fingerprint
    if checkpoint is not None:
        checkpoint.restore(course)
        description["asked"] = checkpoint.header.get("asked", description["asked"])
    processes.from_first(folder.create)
    path = path_of(processes.device, course.model.dtype, course.model.dim)
    say(*notes, f"training on {processes.device}: {path}")

    opened = False

    def save() -> None:
        nonlocal opened
        if processes.is_first:
            if not opened:
                folder.open(config)
                opened = True
            save_checkpoint(folder.checkpoint, course, description)

    compiles = compiles_by_default(processes.device, course.model.dtype, course.model.dim)
    compiles = compiles if config.compile is None else config.compile
    try:
        supervise(course, save, compiles, talk)
        course.finish()
        if not processes.is_first:
            return Run(course.model, {}, folder.path)
        model = finished(course.model, config, data)
        seconds = round(time.perf_counter() - started, 3)
        save_with_source(model, folder.model, data.source if data else Source())
        metrics = scores(model, course, data) | history(course)
        say(*(last_notes := verdicts(metrics, data)))
        metrics |= {"training_seconds": seconds, "device": str(processes.device)}
        metrics |= {"path": path.name, "notes": [*notes, *last_notes]}
        folder.write_metrics(metrics)
        course.descent.require_success(str(folder.model))
        if config.figures:
            from torchsphere.training.figures import draw_figures  # Matplotlib is slow to load

            draw_figures(folder, model, course.curve(), data)
    except KeyboardInterrupt:
        raise Interrupted(
            f"interrupted at step {course.step}, which {folder.checkpoint} holds; "
            f"to continue: torchsphere train {folder.config} resume=true"
        ) from None
    return Run(model, metrics, folder.path)


def _say(talk: bool, *lines: str) -> None:
    for line in lines if talk else ():
        Console(stderr=True).out(line, highlight=False)


def _plan_or_resume(
    asked: Config, data: SplitData | None, folder: RunFolder, fingerprint: dict[str, Any]
) -> tuple[Plan, Checkpoint | None]:
    folder.require_free()
    if not (asked.resume and folder.checkpoint.exists()):
        return plan(asked, data), None
    checkpoint = Checkpoint.read(folder.checkpoint)
    checkpoint.require_same(asked.recipe() | fingerprint)
    # The stored plan holds, whatever the planner would choose today.
    values = asked.following(checkpoint.header["recipe"])
    config = validated(Config, values, str(folder.checkpoint))
    return Plan(config, checkpoint.header.get("notes", [])), checkpoint
