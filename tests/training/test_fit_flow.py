import signal

import numpy as np
import pandas as pd
import pytest
import torch
from torch.testing import assert_close

import torchsphere as ts
from tests.models.checks import random_directions
from torchsphere.data.coordinates import from_vectors
from torchsphere.training.likelihood import Likelihood

POLES = torch.eye(3, dtype=torch.float64)
QUIET = {"progress": False}


def clusters(n, kappa=30.0):
    return ts.VonMisesFisher(POLES, kappa).sample((n // 3,)).flatten(0, 1)


def same(first, second):
    assert_close(first.model.state_dict(), second.model.state_dict(), rtol=0, atol=0)
    assert first.metrics["test_nll"] == pytest.approx(second.metrics["test_nll"], abs=1e-9)


@pytest.mark.usefixtures("one_axis_forms")
@pytest.mark.parametrize("case", ["plain", "context", "weights", "torus"])
def test_a_tensor_gives_the_model_that_its_file_does(case, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    x, extra, options, data = clusters(150), torch.rand(150, 1).double(), {}, {}
    table = pd.DataFrame(from_vectors(x.numpy(), "lat-lon"), columns=["lat", "lon"]).assign(
        w=extra.numpy()
    )
    if case == "torus":
        options, data = {"factors": [2, 2]}, {"coordinates": "angles", "columns": ["lat", "lon"]}
        options["model"] = {"layers": 2}
    elif case != "plain":
        options, data = {case: extra if case == "context" else extra[:, 0]}, {case: "w"}
    table.to_parquet("rows.parquet")
    reading = {key: data[key] for key in data.keys() & {"coordinates", "columns"}}
    rows = ts.read_directions("rows.parquet", **reading)
    result = ts.fit_flow(rows, **options, seed=3, steps=6, **QUIET)
    assert [path.name for path in tmp_path.iterdir()] == ["rows.parquet"]
    config = {"data": {"path": "rows.parquet", **data}, "training": {"steps": 6}, "seed": 3}
    same(result, ts.train(config | {"model": options.get("model")}, "figures=false", **QUIET))


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.slow
def test_weighted_uniform_points_recover_the_density_of_their_weights(dim):
    picks = torch.distributions.Categorical(torch.tensor([0.7, 0.3]))
    peaks = ts.VonMisesFisher(torch.eye(dim)[:2], 12.0)
    truth, x = (
        torch.distributions.MixtureSameFamily(picks, peaks),
        random_directions(8000, dim).float(),
    )
    result = ts.fit_flow(x, weights=truth.log_prob(x).exp(), steps=600, **QUIET)
    fresh = truth.sample((20_000,))
    entropy = -truth.log_prob(fresh).mean()
    assert -result.model().log_prob(fresh).mean() - entropy < 0.05
    assert result.metrics["test_nll"] == pytest.approx(entropy.item(), abs=0.15)


def test_the_unit_of_the_weights_does_not_matter_and_weight_0_is_no_row():
    x, weights = clusters(300), torch.rand(300).double() * (torch.arange(300) % 3 > 0)
    first, second = (
        ts.fit_flow(x, None, weights * unit, {"layers": 8}, smoothing="auto", steps=30, **QUIET)
        for unit in (1, 2.0**-70)
    )
    same(first, second)
    assert first.model().log_prob(POLES[0]) < first.model().log_prob(POLES[1]) - 2


@pytest.mark.parametrize(
    "make", [lambda: ts.SphereMixture(3, ["vmf"]), lambda: ts.KernelEstimate(3)]
)
def test_initialize_follows_weights(make):
    x, truth = random_directions(4000, 3), ts.VonMisesFisher(POLES[0], 10.0)
    model, fresh = (
        make().initialize(x, weights=1e6 * truth.log_prob(x).exp()),
        truth.sample((4000,)),
    )
    assert (truth.log_prob(fresh) - model().log_prob(fresh)).mean() < 0.15


def test_a_given_model_is_trained_in_place_and_a_trained_one_is_not_started_again():
    x, flow = (
        clusters(900).float(),
        ts.SphereFlow(3, [ts.nn.Spline(3, 16), ts.nn.Transport(3, 1, "bump")]),
    )
    fixed = flow.blocks[1].requires_grad_(False).layers.clone()
    result = ts.fit_flow(x, model=flow, steps=200, **QUIET)
    assert result.model is flow
    assert result.metrics["test_nll"] < 1.0
    assert flow.blocks[1].layers.equal(fixed)
    again = ts.fit_flow(x, model=flow, steps=0, **QUIET)
    assert again.metrics["test_nll"] == result.metrics["test_nll"]


def test_a_progress_bar_and_the_choices_go_to_standard_error(capsys):
    ts.fit_flow(clusters(90), model={"layers": 2}, steps=7)
    out, err = capsys.readouterr()
    assert (out, "7/7" in err, "training on cpu" in err) == ("", True, True)


def test_an_interruption_keeps_the_best_model(monkeypatch):
    original = Likelihood.backpropagate

    def backpropagate(self, step):
        if step == 60:
            signal.raise_signal(signal.SIGINT)
        return original(self, step)

    monkeypatch.setattr(Likelihood, "backpropagate", backpropagate)
    with pytest.raises(KeyboardInterrupt, match="step 61") as caught:
        ts.fit_flow(x := clusters(300), model={"layers": 8}, **QUIET)
    assert caught.value.model().log_prob(x).mean() > -2


def test_groups_stay_on_one_side():
    result = ts.fit_flow(
        clusters(300), model={"layers": 1}, groups=np.arange(300) // 25, steps=0, **QUIET
    )
    assert (result.metrics["n_validation"], result.metrics["n_test"]) == (25, 25)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"points": 2 * POLES.repeat(10, 1)}, "unit vector, but has norm 2"),
        ({"points": POLES[0]}, r"shape \(n, columns\)"),
        ({"context": torch.ones(5, 2)}, "30 points, but 5 rows of context"),
        ({"context": torch.full((30, 2), torch.nan)}, "context must be finite"),
        ({"weights": -torch.ones(30)}, "not negative"),
        ({"weights": torch.zeros(30)}, "add up to 0"),
        ({"step": 5}, "did you mean 'steps'"),
        ({"model": ts.SphereFlow(4, 1)}, "the model has dim 4"),
        ({"model": ts.SphereFlow(3, 1), "antipodal": True}, "antipodal=True itself"),
        ({"model": torch.nn.Linear(3, 3)}, "not Linear"),
        ({"factors": [2, 2]}, r"shape \(n, 4\)"),
    ],
)
def test_mistakes_are_named(options, message):
    with pytest.raises(ts.InputError, match=message):
        ts.fit_flow(**{"points": clusters(30)} | options)
