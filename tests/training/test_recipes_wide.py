import numpy as np
import pytest
import torch
from torch.nn.functional import normalize
from torch.testing import assert_close

import torchsphere as ts
from experiments.clusters import shortfall, simulate, trained
from torchsphere.sphere.geometry import log_surface_area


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
    assert "stays near the angular Gaussian" in run.metrics["notes"][0]
    assert run.metrics["test_nll"] < log_surface_area(20) - 2


def test_couplings_stay_where_they_pay_and_the_config_repeats_the_run(tmp_path):
    points = folded(torch.randn(3000, 9))
    run = train(tmp_path, points, "training.steps=160")
    assert kinds(run) == ["coupling", "dense", "cauchy"]
    linear = ts.SphereFlow(18, ["dense", "cauchy"]).initialize(points)
    assert run.metrics["test_nll"] < -linear().log_prob(points).mean() - 1
    again = ts.train(run.folder / "config.yaml", f"output={tmp_path}/again", progress=False)
    assert_close(again.model.state_dict(), run.model.state_dict(), rtol=0, atol=0)


def test_in_low_dimension_splines_find_clusters_in_few_rows(tmp_path):
    points = ts.VonMisesFisher(ts.SphericalUniform(5).sample((6,)), 40.0).sample((40,))
    run = train(tmp_path, points.flatten(0, 1), "training.steps=200")
    assert kinds(run)[0] == "spline"


def test_couplings_read_a_context(tmp_path, monkeypatch):
    monkeypatch.setattr("torchsphere.training.planning.recipes_wide._DEEP_ROWS", 500)
    context = torch.randn(1000, 2)
    points = folded(context + 0.3 * torch.randn(1000, 2))
    run = train(tmp_path, points, "training.steps=40", context=context)
    assert kinds(run)[0] == "coupling"
    right, wrong = (run.model(c).log_prob(points).mean() for c in (context, context.flip(0)))
    assert right > wrong + 2


def test_embeddings_weigh_a_shared_mixture(tmp_path):
    labels, places = torch.randint(4, (3000,)), ts.SphericalUniform(3).sample((4,))
    truth = ts.VonMisesFisher(places[labels], 200.0)
    context = torch.randn(4, 32)[labels] + 0.3 * torch.randn(3000, 32)
    run = train(tmp_path, truth.sample(), "training.steps=40", context=context)
    assert isinstance(run.model.base, ts.SphereMixture)
    assert run.metrics["test_nll"] == pytest.approx(truth.entropy()[0].item(), abs=0.25)


def test_a_config_leaves_the_number_of_components_to_the_data():
    data = simulate(10, 2)
    model = trained(data, seed=0, steps=20)
    assert model.architecture()["components"] == [{"vmf": 5}]
    assert shortfall(model, data) < 0.1
