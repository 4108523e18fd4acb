import copy

import numpy as np
import pytest
import torch
from torch.nn.functional import normalize
from torch.testing import assert_close

import torchsphere as ts
from experiments.densities.clusters import shortfall, simulate, trained
from torchsphere.sphere.geometry import log_surface_area
from torchsphere.training.config import DescentConfig
from torchsphere.training.optimizer import Optimizer
from torchsphere.training.planning.circle_and_sphere import _stages


def train(folder, points, *keys, context=None):
    np.save(folder / "points.npy", points.numpy())
    data = {"path": str(folder / "points.npy")}
    if context is not None:
        np.save(folder / "context.npy", context.numpy())
        data["context"] = str(folder / "context.npy")
    config = {"data": data, "output": str(folder / "run"), "figures": False}
    return ts.train(config, *keys, progress=False)


def kinds(run):
    return [block.kind for block in run.model.blocks]


def folded(u):
    return normalize(torch.cat([u, u.abs() + 0.2 * torch.randn_like(u)], -1), dim=-1)


def test_with_few_rows_the_default_is_the_angular_gaussian(tmp_path):
    run = train(tmp_path, normalize(torch.randn(200, 20) * torch.linspace(0.2, 2, 20), dim=-1))
    assert kinds(run) == ["dense"]
    assert "angular Gaussian" in run.metrics["notes"][0]
    assert run.metrics["test_nll"] < log_surface_area(20) - 2


@pytest.mark.slow
def test_couplings_stay_where_they_help_and_the_config_repeats_the_run(tmp_path):
    points = folded(torch.randn(3000, 9))
    run = train(tmp_path, points, "training.steps=160")
    assert kinds(run) == ["coupling", "dense", "cauchy"]
    linear = ts.SphereFlow(18, ["dense", "cauchy"]).initialize(points)
    assert run.metrics["test_nll"] < -linear().log_prob(points).mean() - 1
    run = train(tmp_path, points, "training.steps=8", "overwrite=true")
    again = ts.train(run.folder / "config.yaml", f"output={tmp_path}/again", progress=False)
    assert_close(again.model.state_dict(), run.model.state_dict(), rtol=0, atol=0)


@pytest.mark.slow
def test_in_low_dimension_splines_find_clusters_in_few_rows(tmp_path):
    points = ts.VonMisesFisher(ts.SphericalUniform(5).sample((6,)), 40.0).sample((40,))
    run = train(tmp_path, points.flatten(0, 1), "training.steps=200")
    assert "spline" in kinds(run)


def planned(points, context=None, **keys):
    """The default's config, with no training."""
    return ts.fit_flow(points, context, steps=0, progress=False, **keys).config


@pytest.mark.parametrize("features", [2, 32])
@pytest.mark.slow
def test_a_context_moves_the_density_whatever_its_width(features):
    seen = torch.randn(1500, 3)
    truth = ts.VonMisesFisher(normalize(seen), 50.0)
    context = (
        seen @ torch.randn(3, 32)
        if features > 3
        else torch.stack([seen[:, 0].atan2(seen[:, 1]), normalize(seen)[:, 2]], -1)
    )
    result = ts.fit_flow(truth.sample(), context, steps=150, progress=False)
    assert "short race" in result.metrics["notes"][1]
    assert result.metrics["test_nll"] < truth.entropy()[0] + 0.6
    assert result.model(context[:2]).has_rsample


def test_in_dim_4_a_mixture_wins_by_default_and_keeps_rsample():
    points = ts.VonMisesFisher(ts.SphericalUniform(4).sample((12,)), 300.0).sample((50,))
    model = ts.fit_flow(points.flatten(0, 1), steps=6, progress=False).model
    assert isinstance(model.base, ts.SphereMixture)
    assert model().rsample().requires_grad


def test_a_mixture_wins_only_where_draws_need_no_gradient_and_else_the_run_tells():
    points = (
        ts.VonMisesFisher(ts.SphericalUniform(24).sample((30,)), 300.0).sample((50,)).flatten(0, 1)
    )
    flow, mixture = (
        ts.fit_flow(points, rsample=r, steps=20, progress=False) for r in (True, False)
    )
    assert flow.model().has_rsample
    assert "a mixture would gain" in flow.metrics["notes"][-1]
    assert isinstance(mixture.model.base, ts.SphereMixture)
    assert mixture.metrics["test_nll"] < flow.metrics["test_nll"] - 5


@pytest.mark.parametrize(("dim", "features"), [(20, 0), (3, 2), (6, 2)])
def test_hidden_is_honoured(dim, features):
    context = torch.randn(60, features) if features else None
    config = planned(
        ts.SphericalUniform(dim).sample((60,)), context, model={"hidden": [7]}, validation=0
    )
    sizes = config["model"]["hidden"] if features else config["stages"][-1]["layers"][0]["hidden"]
    assert sizes == [7]


def test_hidden_is_refused_where_there_is_no_network():
    with pytest.raises(ts.InputError, match="hidden sizes a network"):
        planned(ts.SphericalUniform(3).sample((60,)), model={"hidden": [7]})


@pytest.mark.slow
def test_the_local_stage_of_the_default_helps_on_many_small_clusters():
    truth = ts.VonMisesFisher(ts.SphericalUniform(3).sample((150,)), 5000.0)
    metrics = ts.fit_flow(truth.sample((30,)).flatten(0, 1), steps=400, progress=False).metrics
    *_, splines, local = metrics["stages"]
    assert local["validation_loss"] < splines["validation_loss"] - 0.2


def test_a_config_leaves_the_number_of_components_to_the_data():
    data = simulate(10, 2)
    model = trained(data, seed=0, steps=20)
    assert model.architecture()["components"] == [{"vmf": 5}]
    assert shortfall(model, data) < 0.1


def test_many_small_clusters_get_local_layers():
    points = ts.VonMisesFisher(ts.SphericalUniform(3).sample((60,)), 5000.0).sample((10,))
    splines, local = planned(points.flatten(0, 1))["stages"]
    assert (splines["layers"] >= 64, "local" in local["layers"][0]) == (True, True)


def test_decay_shrinks_the_networks_weights_alone():
    flow = ts.SphereFlow(3, 2, context=2)
    before = copy.deepcopy(flow.state_dict())
    optimizer = Optimizer(flow, DescentConfig(weight_decay=2.0))
    optimizer.step(torch.zeros(()), optimizer.take_gradients(), learning_rate=0.1)
    for name, value in flow.state_dict().items():
        assert_close(value, 0.8 * before[name] if name.endswith("weight") else before[name])


def test_the_couplings_of_the_default_decay():
    config = planned(folded(torch.randn(400, 9)), model={"hidden": [16]}, validation=0)
    assert config["stages"][-1]["weight_decay"] > 0


@pytest.mark.parametrize(
    ("dim", "rows", "expected"),
    [
        (5, 400, [("spline", False), ("coupling", True)]),
        (17, 400, [("coupling", True)]),
        (17, 3000, [("coupling", False)]),
    ],
)
def test_couplings_freeze_any_splines_and_a_matrix_that_they_lack_the_rows_for(dim, rows, expected):
    config = planned(ts.SphericalUniform(dim).sample((rows,)), model={"hidden": [4]}, validation=0)
    assert [(next(iter(s["layers"][0])), s["freeze"]) for s in config["stages"]] == expected


def test_more_bumps_get_more_local_passes_and_steps():
    stages = [_stages(3, bumps, is_judged=True)[-1] for bumps in (100, 1000, 10_000)]
    for sizes in [s["layers"][0]["local"] for s in stages], [s["steps"] for s in stages]:
        assert sizes == sorted(set(sizes))


@pytest.mark.skipif(not hasattr(torch.optim, "Muon"), reason="torch has Muon from 2.9")
def test_muon_takes_the_steps_of_torchs():
    ours, theirs = (torch.nn.Linear(16, 48, bias=False) for _ in range(2))
    theirs.weight.data = ours.weight.data.zero_().clone()
    optimizer = Optimizer(ours, DescentConfig(optimizer="muon", clip=None))
    reference = torch.optim.Muon([theirs.weight], 0.1, 0.0, adjust_lr_fn="match_rms_adamw")
    for gradient in torch.randn(8, 48, 16):
        theirs.weight.grad = gradient.clone()
        optimizer.step(torch.zeros(()), [gradient], learning_rate=0.1)
        reference.step()
    # Torch evens out the step in bfloat16.
    assert (ours.weight - theirs.weight).norm() < 0.02 * theirs.weight.norm()
