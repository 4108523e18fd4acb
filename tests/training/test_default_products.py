"""The default for products draws nothing that is not in the data."""

import numpy as np
import pandas as pd
import pytest
import torch
from scipy import stats
from torch.testing import assert_close

import torchsphere as ts
from experiments.densities.tori import contest, on_torus
from torchsphere.data.coordinates import to_vectors

QUICK = {"steps": 200, "progress": False}


def wind(n):
    random = np.random.default_rng(0)
    return (200 + np.degrees(random.vonmises(0, 4, n))) % 360, random.gamma(6, 1, n)


@pytest.mark.slow
def test_a_rounded_bearing_and_a_rounded_speed_give_no_comb(tmp_path):
    bearing, speed = wind(2000)
    table = {"bearing": bearing.round(-1) % 360, "speed": (speed / 1.15078).round() * 1.15078}
    pd.DataFrame(table).to_csv(tmp_path / "wind.csv", index=False)
    factors = [
        {"coordinates": "bearing", "columns": ["bearing"]},
        {"coordinates": "real", "columns": ["speed"]},
    ]
    config = {"data": {"path": str(tmp_path / "wind.csv"), "factors": factors}, "figures": False}
    run = ts.train(
        config,
        f"output={tmp_path / 'run'}",
        "model.layers=8",
        "data.rounding=auto",
        "training.steps=300",
        progress=False,
    )
    assert "rounded to 10° and 1.151:" in run.metrics["notes"][0]
    degrees, speeds = np.array([180, 185, 200, 200.0]), np.array([5.75, 5.75, 4.6, 5.18])
    x = torch.from_numpy(np.c_[to_vectors(degrees[:, None], "bearing"), speeds])
    truth = stats.vonmises(4).logpdf(np.radians(degrees - 200)) + stats.gamma(6).logpdf(speeds)
    assert_close(run.model().log_prob(x), torch.from_numpy(truth), rtol=0, atol=0.3)


@pytest.mark.parametrize("factors", [None, [2, "real"]])
@pytest.mark.slow
def test_the_default_spreads_rounded_angles_that_have_a_context(factors):
    context = torch.randn(600, 1)
    angles = torch.deg2rad((40 * context + 25 * torch.randn(600, 1)).div(30).round() * 30).double()
    points = (
        on_torus(angles)
        if factors is None
        else torch.cat([on_torus(angles), torch.randn(600, 1)], -1)
    )
    result = ts.fit_flow(points, context, factors=factors, steps=60, progress=False)
    assert result.config["data"]["rounding"] == pytest.approx([30, 0][: len(factors or [2])])
    probes = torch.cat(
        [on_torus(torch.deg2rad(torch.tensor([[0.0], [15.0]]))), torch.zeros(2, 1)], -1
    )
    on, between = result.model(torch.zeros(1)).log_prob(probes[:, : points.shape[1]])
    assert abs(on - between) < 0.6


@pytest.mark.parametrize(
    ("rounding", "message"), [([1, 2, 3], "one step or 2, got 3"), ([200, 0], "at most 180")]
)
def test_steps_that_do_not_suit_the_factors_are_refused(rounding, message):
    points = ts.ProductFlow([2, "real"])().sample((30,))
    with pytest.raises(ts.InputError, match=message):
        ts.fit_flow(points, factors=[2, "real"], rounding=rounding, **QUICK)


@pytest.mark.slow
@pytest.mark.parametrize(("angles", "clusters", "rows"), [(2, 2, 300), (4, 3, 150)])
def test_clusters_on_a_torus_get_no_ghosts(angles, clusters, rows):
    behind, far = contest(angles, clusters, rows, seed=1)
    assert behind < 0.1
    assert far < 0.002


def test_a_curve_on_a_torus_is_left_to_the_flow():
    first = 2 * torch.pi * torch.rand(1500, 1)
    points = on_torus(torch.cat([first, first + 0.05 * torch.randn_like(first)], -1))
    result = ts.fit_flow(points, factors=[2, 2], **QUICK)
    assert (result.model.clusters, result.metrics["test_nll"] < 1) == (0, True)


def test_noise_keeps_a_bounded_number_within_its_bounds():
    numbers = torch.rand(400, 1).square().mul(10).round() / 10
    points, factors = (
        torch.cat([on_torus(numbers + torch.randn(400, 1)), numbers], -1),
        [2, ("real", 0, 1)],
    )
    result = ts.fit_flow(
        points, model=ts.ProductFlow(factors), rounding="auto", jitter=0.3, steps=30, progress=False
    )
    assert (result.config["data"]["rounding"], result.metrics["skipped_steps"]) == ([0, 0.1], 0)
    assert np.isfinite(result.curve[-1]).all()


def test_the_first_factor_over_clusters_has_an_exact_marginal():
    flow = (
        ts.ProductFlow([2, 2], clusters=2)
        .double()
        .initialize(on_torus(0.3 * torch.randn(200, 2) + 2 * torch.randint(2, (200, 1))))
    )
    circle = on_torus(torch.arange(200).double()[:, None] * torch.pi / 100)
    pairs = torch.cat(torch.broadcast_tensors(circle[:, None], circle), -1)
    integral = flow().log_prob(pairs).exp().sum(1) * torch.pi / 100
    assert (flow().marginal(0).is_exact, flow().marginal(1).is_exact) == (True, False)
    assert_close(flow().marginal(0).log_prob(circle).exp(), integral)
