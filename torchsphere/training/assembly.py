"""From a resolved config to the model and its stages, and the fitting that follows them."""

import torch

from torchsphere.models.base import SphereModel
from torchsphere.models.blocks.dense import Dense
from torchsphere.models.estimates.kernel_estimate import KernelEstimate
from torchsphere.models.flows.extension import extend
from torchsphere.models.flows.flow import SphereFlow
from torchsphere.models.flows.growth import grow, require_growable
from torchsphere.models.mixtures.mixture import SphereMixture
from torchsphere.models.specs import outline
from torchsphere.sphere.sampling import seeded
from torchsphere.support import limits
from torchsphere.training.config import Config, Stage
from torchsphere.training.course import Course
from torchsphere.training.likelihood import Likelihood
from torchsphere.training.objective import Objective
from torchsphere.training.planning.closed_forms import start_at_fit
from torchsphere.training.processes import Processes
from torchsphere.training.reverse_kl import ReverseKL, import_callable
from torchsphere.training.rows.data import SplitData


def new_course(config: Config, data: SplitData | None, processes: Processes) -> Course:
    if data is not None and config.data is not None and config.data.rounding != "auto":
        data.set_rounding(config.data.rounding)
    # Machines round differently, and a start makes choices, such as the number of clusters.
    model = processes.from_first(lambda: _new_model(config, data)).to(processes.device)
    log_density = config.target and import_callable(config.target.log_density)

    def objective_of(stage: Stage, seed: int) -> Objective:
        if data is not None:
            return Likelihood(model, data, stage, seed, processes)
        assert log_density
        return ReverseKL(model, log_density, stage, seed, processes)

    if config.growth.rounds:
        require_growable(model)
    if data is not None and _is_finished_on_points(model, config):
        what = "for kernels or growth, the training rows"
        limits.require_count(what, len(data.train), 3, limits.KERNEL_CENTRES)
    return Course(model, config.descents(), objective_of, data, config.seed)


def _new_model(config: Config, data: SplitData | None) -> SphereModel:
    dim = data.dim if data else config.target.dim if config.target else 0
    context = data.context if data else 0
    # A mistake in the last stage shows before the first is trained.
    shapes = outline(config.model, dim, context)
    for stage in config.stages:
        if stage.layers is not None:
            with torch.device("meta"):
                extend(shapes, stage.layers, None, None)
    with seeded(config.seed):
        model = config.model.build(dim, context).to(getattr(torch, config.dtype))
        if data is not None:
            points, features = data.head(data.train, _starting_rows(model), spread=True)
            model._start(points.to(model.dtype), features)
            if config.start is not None:
                start_at_fit(model, config.start, points)
    return model


def _starting_rows(model: SphereModel) -> int | None:
    """Whitening and clustering need more rows than the usual sample."""
    whitens = any(isinstance(module, Dense) for module in model.modules())
    clusters = any(isinstance(module, SphereMixture) for module in model.modules())
    # A checkpoint does not hold the scale of a flow's context, so its rows must stay the same.
    keeps_scale = isinstance(model, SphereFlow) and model.conditioner is not None
    if whitens or (clusters and not keeps_scale):
        return min(2**16, 2**24 // (model.dim + model.context))
    return None


def _is_finished_on_points(model: SphereModel, config: Config) -> bool:
    return bool(config.growth.rounds) or any(isinstance(m, KernelEstimate) for m in model.modules())


def finished(model: SphereModel, config: Config, data: SplitData | None) -> SphereModel:
    """Kernel estimates and grown layers resolve scales that float32 does not."""
    if data is None or not _is_finished_on_points(model, config):
        return model
    device = model.double()._some_tensor().device
    points, validation = (
        data.head(part, limits.KERNEL_CENTRES, spread=True)[0].to(device)
        for part in (data.train, data.validation)
    )
    model._finish(points, validation)
    if config.growth.rounds:
        grow(model, points, validation, config.growth.rounds, config.growth.resolution)
    return model
