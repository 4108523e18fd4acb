import numpy as np
import pytest
import torch
from torch.testing import assert_close

import torchsphere as ts
from tests.models.checks import random_directions
from torchsphere.training.likelihood import Likelihood
from torchsphere.training.planning import plan, race


@pytest.fixture
def losses(monkeypatch):
    """Give the runners these losses, in their order."""

    def install(*values):
        remaining = iter(values)

        class Scripted(race.Trial):
            def __init__(self, *arguments):
                super().__init__(*arguments)
                self.loss = next(remaining, 9.0)

        monkeypatch.setattr(plan, "Trial", Scripted)

    return install


@pytest.mark.parametrize(("rows", "every"), [(400, 1), (4000, 1), (400, 4)])
@pytest.mark.parametrize(("lead", "is_first"), [(0.95, True), (1.05, False)])
def test_a_rival_must_lead_the_first_by_8_nats_and_a_trifle(losses, rows, every, lead, is_first):
    weights = np.where(np.arange(rows) % every, 1e-9, 1.0)
    validation = np.random.default_rng(0).permutation(rows)[rows // 2 :]
    losses(0.0, -lead * max(0.005, 8 / weights[validation].sum()))
    keys = {"validation": 0.5, "test": 0, "steps": 0, "progress": False}
    result = ts.fit_flow(random_directions(rows, 6), torch.randn(rows, 2), weights, **keys)
    choice, results = result.metrics["notes"][:2]
    assert (f"the first: {choice.removeprefix('the model: ')} 0.000" in results) == is_first


@pytest.mark.parametrize(("shared", "in_all"), [(8, 4 + 4 + 16), (32, 16 + 16)])
def test_a_whole_trial_is_not_run_again_and_the_config_repeats_it(monkeypatch, shared, in_all):
    monkeypatch.setattr(race, "_LEAST_STEPS", shared)
    taken, original = [], Likelihood.backpropagate
    monkeypatch.setattr(
        Likelihood, "backpropagate", lambda o, step: taken.append(o.model) or original(o, step)
    )
    context = torch.randn(200, 6)
    points = ts.VonMisesFisher(torch.nn.functional.normalize(context), 50.0).sample()
    result = ts.fit_flow(points, context, steps=16, progress=False)
    assert (taken.count(result.model), len(taken), result.metrics["steps"]) == (16, in_all, 16)
    assert result.metrics["best_step"] > 4

    config = result.config
    keys = {"model": config["model"], "stages": config["stages"], **config["training"]}
    again = ts.fit_flow(points, context, progress=False, **keys)
    assert_close(again.model.state_dict(), result.model.state_dict(), rtol=0, atol=0)


@pytest.mark.parametrize("winner", [0, 1])
def test_no_runner_is_started_twice(losses, monkeypatch, winner):
    monkeypatch.setattr(race, "_LEAST_STEPS", 3)
    starts, original = [], ts.SphereFlow._start
    monkeypatch.setattr(ts.SphereFlow, "_start", lambda *given: starts.append(original(*given)))
    losses(0.0, -9.0 * winner)
    result = ts.fit_flow(random_directions(200, 4), steps=6, progress=False)
    assert (len(starts), result.metrics["steps"]) == (3, 6)
    assert (result.model.base is None) == (winner == 0)


@pytest.mark.usefixtures("one_axis_forms")
def test_a_nearly_even_sphere_races_regularized_layers_first(losses, few_held_out):
    losses(0.0, 0.0)
    clumps = ts.VonMisesFisher(random_directions(3, 3), 3000.0).sample((30,)).flatten(0, 1)
    points = torch.cat([random_directions(1900, 3), clumps])
    result = ts.fit_flow(points, validation=0.25, steps=0, progress=False)
    assert "regularized layers" in result.metrics["notes"][0]
    assert "a smoothed flow" in result.metrics["notes"][1]
    assert result.config["stages"][-1]["penalty"] == 500


@pytest.mark.parametrize("rsample", [True, False])
def test_arcs_take_the_place_of_the_head_where_draws_need_no_gradient(losses, monkeypatch, rsample):
    monkeypatch.setattr("torchsphere.training.planning.heads.MANY_ROWS", 100)
    losses(0.0, -9.0)
    context = torch.randn(200, 2)
    result = ts.fit_flow(
        random_directions(200, 3), context, rsample=rsample, steps=0, progress=False
    )
    assert result.metrics["notes"][0] == f"the model: {'head' if rsample else 'mixture of arcs'}"
    assert result.model(context).has_rsample == rsample


@pytest.mark.parametrize(("width", "is_blurred"), [(4, False), (64, True)])
def test_the_small_mixture_gets_noise_only_if_it_could_learn_the_rows(losses, width, is_blurred):
    losses(0.0)
    points, context = random_directions(2000, 3), torch.randn(2000, 2)
    result = ts.fit_flow(points, context, model={"hidden": [width]}, steps=0, progress=False)
    assert bool(result.config["training"]["jitter"]) == is_blurred


def test_the_least_validation_loss_wins(losses):
    losses(0.0, -1.0, -0.5, -2.0)
    result = ts.fit_flow(random_directions(3000, 3), torch.randn(3000, 2), steps=0, progress=False)
    assert result.config["model"]["base"]["components"] == [{"vmf": 64, "shared": True}]
