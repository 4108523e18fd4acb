"""A whole run: from a config to a folder with a model, metrics and figures."""

import math
import time
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, NamedTuple

import torch

from torchsphere import limits
from torchsphere.flows.growth import grow, require_growable
from torchsphere.flows.kernel_estimate import KernelEstimate
from torchsphere.flows.model import SphereModel
from torchsphere.flows.specs import outline
from torchsphere.kernels.switch import set_fused
from torchsphere.storage import Source, save_with_source
from torchsphere.training.checkpoint import load_checkpoint, save_checkpoint
from torchsphere.training.config import Config
from torchsphere.training.config_file import read_config
from torchsphere.training.data import SplitData
from torchsphere.training.descent import Descent
from torchsphere.training.likelihood import Likelihood, mean_nll
from torchsphere.training.objective import Objective
from torchsphere.training.processes import Processes, joined_processes, seeded_on
from torchsphere.training.reverse_kl import ReverseKL, import_callable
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
    settings = read_config(config, overrides)
    folder = RunFolder(settings)
    folder.require_free()
    with joined_processes(settings.device) as processes, set_fused(settings.fused):
        return _run(settings, folder, processes, progress)


def _run(config: Config, folder: RunFolder, processes: Processes, show_progress: bool) -> Run:
    data = None if config.data is None else SplitData(config.data, config.seed)
    started = time.perf_counter()
    objective = _objective(config, data, processes)
    descent = Descent(objective)
    recipe = config.recipe() | {"data_fingerprint": data and data.fingerprint()}
    if config.resume and folder.checkpoint.exists():
        load_checkpoint(folder.checkpoint, descent, recipe)
    processes.mean(0)  # every process has looked at the folder before the first writes to it
    if processes.is_first:
        folder.open()

    def save() -> None:
        if processes.is_first:
            save_checkpoint(folder.checkpoint, descent, recipe)

    try:
        supervise(descent, save, config.compile, show_progress)
        descent.restore_best()
        if not processes.is_first:
            return Run(descent.model, {}, folder.path)
        model = descent.model if data is None else _finish(descent.model, config, data)
        seconds = time.perf_counter() - started
        save_with_source(model, folder.model, data.source if data else Source())
        metrics = _metrics(model, descent, data, seconds)
        folder.write_metrics(metrics)
        descent.require_success(str(folder.model))
        if config.figures:
            from torchsphere.training.figures import draw_figures  # Matplotlib is slow to load

            draw_figures(folder, model, descent.progress.curve, data)
    except KeyboardInterrupt:
        raise Interrupted(
            f"interrupted at step {descent.progress.step}, which {folder.checkpoint} holds; "
            f"to continue: torchsphere train {folder.config} resume=true"
        ) from None
    return Run(model, metrics, folder.path)


def _objective(config: Config, data: SplitData | None, processes: Processes) -> Objective:
    if data is None:
        assert config.target is not None
        model = _new_model(config, config.target.dim, None).to(processes.device)
        log_density = import_callable(config.target.log_density)
        return ReverseKL(model, log_density, config.training, config.seed, processes)
    model = _new_model(config, data.dim, data).to(processes.device)
    if config.growth.rounds:
        require_growable(model)
    if _is_finished_on_points(model, config):
        rows = len(data.train)
        limits.require_count(
            "for kernels or growth, the training rows", rows, 3, limits.KERNEL_CENTRES
        )
    return Likelihood(model, data, config.training, config.seed, processes)


def _new_model(config: Config, dim: int, data: SplitData | None) -> SphereModel:
    context = len(data.source.context_columns) if data else 0
    outline(config.model, dim, context)
    with seeded_on(torch.device("cpu"), config.seed):
        model = config.model.build(dim, context).to(getattr(torch, config.dtype))
        if data is not None:
            points, features = data.head(data.train)
            model._start(points.to(model.dtype), features)
    return model


def _is_finished_on_points(model: SphereModel, config: Config) -> bool:
    return bool(config.growth.rounds) or any(isinstance(m, KernelEstimate) for m in model.modules())


def _finish(model: SphereModel, config: Config, data: SplitData) -> SphereModel:
    """Kernel estimates and grown layers resolve scales that float32 does not."""
    if not _is_finished_on_points(model, config):
        return model
    device = model.double()._some_tensor().device
    points, validation = (
        data.head(part, limits.KERNEL_CENTRES)[0].to(device)
        for part in (data.train, data.validation)
    )
    model._finish(points, validation)
    if config.growth.rounds:
        grow(model, points, validation, config.growth.rounds, config.growth.resolution)
    return model


def _metrics(
    model: SphereModel, descent: Descent, data: SplitData | None, seconds: float
) -> dict[str, Any]:
    scores: dict[str, Any] = {}
    if isinstance(descent.objective, ReverseKL):
        scores = descent.objective.divergence()._asdict()
    elif data is not None:
        for name in ("test", "validation"):
            scores[f"{name}_nll"] = mean_nll(model, data.chunks(getattr(data, name)))
        scores["train_nll"] = mean_nll(model, [data.head(data.train)])
        scores |= {
            f"n_{name}": len(getattr(data, name)) for name in ("train", "validation", "test")
        }
    progress = descent.progress
    return {
        # JSON has no infinity or NaN, and null would read as "no such rows".
        **{k: v if v is None or math.isfinite(v) else str(v) for k, v in scores.items()},
        "parameters": sum(tensor.numel() for tensor in model.state_dict().values()),
        "steps": progress.step,
        "best_step": progress.best_step,
        "skipped_steps": progress.skipped,
        "training_seconds": round(seconds, 3),
    }
