"""Training on tensors, with no files."""

import time
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import torch
from torch.distributions import constraints

from torchsphere.data.provenance import Part, Source
from torchsphere.data.rows import Rows, rows_in_memory
from torchsphere.models.base import SphereModel, as_rows
from torchsphere.sphere.constraints import REAL, Product, require, sphere
from torchsphere.sphere.symmetry import Symmetry
from torchsphere.sphere.weights import checked_weights
from torchsphere.support.errors import InputError, unknown
from torchsphere.support.schema import validated
from torchsphere.training.assembly import new_course, started_model
from torchsphere.training.config import Config, DescentConfig
from torchsphere.training.fitting import Interrupted, chosen_device, fit_course
from torchsphere.training.planning.plan import plan
from torchsphere.training.processes import Processes
from torchsphere.training.rows.data import SplitData

_DATA_KEYS = ("validation", "test", "separation", "rounding", "symmetry")
_TOP_KEYS = ("device", "dtype", "fused", "compile", "start", "stages", "growth")


class FlowFit(NamedTuple):
    """What `fit_flow` returns."""

    model: SphereModel
    metrics: dict[str, Any]
    config: dict[str, Any]
    curve: list[list[float]]


def fit_flow(
    points: Any,
    context: Any = None,
    weights: Any = None,
    model: SphereModel | Mapping[str, Any] | None = None,
    factors: Sequence[Any] | None = None,
    antipodal: bool | Sequence[int] = False,
    rsample: bool = True,
    seed: int = 0,
    progress: bool = True,
    *,
    groups: Any = None,
    symmetry: Symmetry | None = None,
    **keys: Any,
) -> FlowFit:
    """Fit a density to points by maximum likelihood, with the model that suits them or your own.

    A tenth of the rows validates and a tenth tests. No file is written.

    Args:
        points: `[n, dim]` unit vectors, as a tensor or an array.
        context: their `[n, features]` features, for a conditional density.
        weights: their `[n]` weights, in any unit. They hold in training and in every score.
        model: a model, which is trained in place. It is first initialized on the data, unless it
            is better as it is. Or the keys of a config's `model` section, such as
            `{"hidden": [32]}`. By default, candidates race on the validation rows.
        factors: for a product, as `ProductFlow` takes them. A point is its factors side by side.
        antipodal: whether x and −x are the same; for a product, which factors are such axes.
        rsample: whether draws must have gradients. False lets mixtures enter the race.
        seed: of the split, the start, the batches and any dropout.
        progress: whether to show the choices made and a progress bar.
        groups: `[n]` labels. Rows with one label stay on one side of every split.
        symmetry: for rotations, the group of the crystal or object, as `SphereFlow` takes it. The
            density is averaged over it.
        keys: those of a config's `training` section, such as `steps`; `validation`, `test`,
            `separation` and `rounding`; and `device`, `dtype`, `fused`, `compile`, `start`,
            `stages` and `growth`. The device is by default that of the model or of the points.

    Returns:
        A named tuple: the `model`, in eval mode; its `metrics`, such as `"test_nll"`; the `config`
        with every choice made; and the `curve`, with rows of step, training and validation loss.

    Example:
        >>> points = ts.VonMisesFisher(torch.tensor([0.6, 0.8]), 30.0).sample((100,))
        >>> result = ts.fit_flow(points, steps=100, progress=False)
        >>> result.model().sample((5,)).shape, result.metrics["test_nll"] < 1
        (torch.Size([5, 2]), True)
    """
    given = model if isinstance(model, SphereModel) else None
    if given is None and not isinstance(model, Mapping | None):
        raise InputError(
            f"model must be a flow, a mixture or a mapping, not {type(model).__name__}"
        )
    section = dict(model) if isinstance(model, Mapping) else {}
    factors = (
        factors or section.pop("factors", None) or getattr(given and given.support, "written", None)
    )
    rows = _rows(points, context, weights, groups, factors)
    section |= {"factors": list(factors)} if factors else {}
    if given is None:
        section |= {"rsample": False} if not rsample else {}
        section |= {"antipodal": antipodal} if antipodal else {}
    else:
        _require_fit(given, rows, antipodal, symmetry)
        section |= {"symmetry": given.symmetry} if given.symmetry else {}
    like = points if given is None else given._some_tensor()
    if isinstance(like, torch.Tensor):
        keys = {"device": like.device} | keys
    asked = _config(
        keys | {"symmetry": symmetry}, seed=seed, model=section, grouped=groups is not None
    )

    assert asked.data is not None
    started, data = time.perf_counter(), SplitData(asked.data, asked.seed, rows)
    if given is not None and "dtype" in keys:
        given.to(getattr(torch, asked.dtype))
    with chosen_device(asked, data) as device, torch.inference_mode(False):
        planned = plan(asked, data, device, given)
        course = planned.course or new_course(
            planned.config, data, Processes(device), started_model(planned.config, data, given)
        )
        try:
            fitted, metrics = fit_course(course, planned, data, started, progress)
        except KeyboardInterrupt:
            course.descent.restore_best()
            error = Interrupted(f"at step {course.step}; sys.last_value.model is the best so far")
            error.model = course.model.eval()
            raise error from None
    course.descent.require_success()
    config = planned.config.model_dump(mode="json", exclude={"model"} if given else set())
    return FlowFit(fitted, metrics, config, course.curve())


def _config(keys: dict[str, Any], grouped: bool, **values: Any) -> Config:
    values |= {"data": {"group": "groups"} if grouped else {}, "training": {}}
    for key, value in keys.items():
        if key in _TOP_KEYS:
            values[key] = str(value).removeprefix("torch.") if key in ("device", "dtype") else value
        elif key in (*_DATA_KEYS, *DescentConfig.model_fields):
            values["data" if key in _DATA_KEYS else "training"][key] = value
        else:
            raise unknown("argument", key, [*DescentConfig.model_fields, *_DATA_KEYS, *_TOP_KEYS])
    return validated(Config, values, "fit_flow")


def _rows(points: Any, context: Any, weights: Any, groups: Any, factors: Any) -> Rows:
    space = Product(factors) if factors else None
    x = as_rows("points", points, space.dim if space else None).cpu()
    space = space or Product([x.shape[1]])
    require("points", x, space if factors else sphere)
    names: dict[Any, Any] = {REAL: (REAL, 1), 2: ("angle", 2), 3: ("lat-lon", 3)}
    source = Source.of(*(Part.unnamed(*names.get(f, ("xyz", f))) for f in space.factors))
    if context is not None:
        context = as_rows("context", context, None).cpu()
        require("context", context, constraints.real)
        context = context.to(torch.promote_types(context.dtype, torch.float32)).numpy()
    labels = (
        None if groups is None else np.asarray(groups.cpu() if torch.is_tensor(groups) else groups)
    )
    for name, values in (("context", context), ("groups", labels)):
        if values is not None and len(values) != len(x):
            raise InputError(f"there are {len(x)} points, but {len(values)} rows of {name}")
    weights = None if weights is None else checked_weights(weights, len(x))
    return rows_in_memory(space.project(x.double()).numpy(), source, context, labels, weights)


def _require_fit(model: SphereModel, rows: Rows, antipodal: Any, symmetry: Any) -> None:
    if (model.dim, model.context) != (rows.dim, rows.context):
        raise InputError(
            f"the model has dim {model.dim} and {model.context} features of context, "
            f"but the data have {rows.dim} and {rows.context}"
        )
    if antipodal and not model.antipodal:
        raise InputError("a model that is given must be built with antipodal=True itself")
    if symmetry is not None and model.symmetry is None:
        raise InputError("a model that is given must be built with the symmetry itself")
