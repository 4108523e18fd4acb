"""From a resolved config to the model and its stages, and the fitting that follows them."""

import copy

import torch

from torchsphere.models.base import SphereModel
from torchsphere.models.estimates.kernel_estimate import KernelEstimate
from torchsphere.models.flows.flow import SphereFlow
from torchsphere.models.flows.growth import extend, grow, require_growable
from torchsphere.models.mixtures.mixture import SphereMixture
from torchsphere.models.specs import ProductSpec, outline
from torchsphere.nn.dense import Dense
from torchsphere.sphere.sampling import seeded
from torchsphere.support import limits
from torchsphere.support.errors import InputError
from torchsphere.training.config import Config, Stage
from torchsphere.training.course import Course
from torchsphere.training.likelihood import Likelihood, mean_nll
from torchsphere.training.objective import Objective, eval_mode
from torchsphere.training.planning.closed_forms import start_at_fit
from torchsphere.training.processes import Processes
from torchsphere.training.reverse_kl import import_callable, objective_for
from torchsphere.training.rows.batches import for_model
from torchsphere.training.rows.data import SplitData
from torchsphere.training.target import Target

_TRAINED_NATS = 0.01  # New layers are near the identity, but not exactly at it.


def started_model(
    config: Config, data: SplitData | None, given: SphereModel | None = None
) -> SphereModel:
    """`given` takes the place of the model that the config describes."""
    _prepare(config, data)
    if given is None or data is None:
        return _new_model(config, data)
    return _started_or_kept(given, config, data)


def _prepare(config: Config, data: SplitData | None) -> None:
    if data is not None and config.data is not None and config.data.rounding != "auto":
        data.rounding.set(config.data.rounding)
    if data is not None and isinstance(config.model, ProductSpec):
        data.keep_within(config.model.space().bounds)
    if data is not None:
        data.fold_by(config.model.symmetry)


def new_course(
    config: Config, data: SplitData | None, processes: Processes, started: SphereModel | None = None
) -> Course:
    _prepare(config, data)
    # Machines round differently, and a start makes choices, such as the number of clusters.
    model = processes.from_first(lambda: _new_model(config, data)) if started is None else started
    model.to(processes.device)
    asked = config.target
    target = asked and Target(import_callable(asked.log_density), model, config.seed)

    def objective_of(stage: Stage, seed: int) -> Objective:
        if data is not None:
            return Likelihood(model, data, stage, seed, processes)
        assert asked
        assert target
        return objective_for(model, target, asked.explore, stage, seed, processes)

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
            _start(model, config, data)
    return model


def _start(model: SphereModel, config: Config, data: SplitData) -> None:
    points, context = data.sample(data.train, starting_rows(model))
    # A number of components is chosen on held-out rows, which must have no near-copies.
    is_counted = any(getattr(module, "auto", False) is True for module in model.modules())
    rows = data.unrelated(points) if is_counted else slice(None)
    with eval_mode(model):
        model._start(*for_model(model, (points[rows], None if context is None else context[rows])))
    if config.start is not None:
        start_at_fit(model, config.start, points)


def _started_or_kept(model: SphereModel, config: Config, data: SplitData) -> SphereModel:
    """Start a user's model on the data, unless it is better as it is: it may be trained."""
    state, rows = copy.deepcopy(model.state_dict()), [data.sample(data.train, 2048)]
    frozen = [name for name, p in model.named_parameters() if not p.requires_grad]
    try:
        before = mean_nll(model, rows, None)
    except InputError:  # It has no density until it is started.
        before = None
    with seeded(config.seed, model._some_tensor().device):
        _start(model, config, data)
    model.load_state_dict({name: state[name] for name in frozen}, strict=False)
    if before is not None and before < mean_nll(model, rows, None) - _TRAINED_NATS:  # type: ignore[operator]
        model.load_state_dict(state)
    return model


def starting_rows(model: SphereModel) -> int | None:
    """Whitening and clustering need more rows than the usual sample."""
    whitens = any(isinstance(module, Dense) for module in model.modules())
    clusters = any(isinstance(module, SphereMixture) for module in model.modules())
    # A checkpoint of format 1 lacks the scale of a flow's context, so its rows must stay the same.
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
        data.sample(part, limits.KERNEL_CENTRES)[0].to(device)
        for part in (data.train, data.validation)
    )
    if (groups := data.groups(len(points))) is not None:
        copies = round(len(points) / len(points[data.unrelated(points.cpu())]))
        for module in model.modules():
            if isinstance(module, KernelEstimate):
                module._related = groups, copies
    model._finish(points, validation)
    if config.growth.rounds:
        grow(model, points, validation, config.growth.rounds, config.growth.resolution)
    return model
