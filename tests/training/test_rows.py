"""What training makes of weights, groups and rounding, asserted on the rows themselves."""

import math

import numpy as np
import pytest
import torch
from scipy import stats

import torchsphere as ts
from experiments.densities.groups import TRUTHS, shortfall, sites_with_copies
from tests.models.checks import random_directions
from torchsphere.data.coordinates import from_vectors, to_vectors
from torchsphere.data.provenance import Part, Source
from torchsphere.data.rows import rows_in_memory
from torchsphere.support.rounding import rounding_step
from torchsphere.training.config import DataConfig, DescentConfig
from torchsphere.training.likelihood import Likelihood
from torchsphere.training.planning.smoothing_choice import choose_smoothing
from torchsphere.training.processes import Processes
from torchsphere.training.rows.data import SplitData
from torchsphere.training.rows.splits import unrelated_rows

pytestmark = pytest.mark.usefixtures("few_held_out")
TILTED = ts.VonMisesFisher(torch.eye(3, dtype=torch.float64)[2], 3.0)
SPHERE = Source.of(Part.unnamed("lat-lon", 3))


def split(points, source=SPHERE, **columns):
    config = DataConfig(group="site" if "labels" in columns else None)
    return SplitData(config, 0, rows_in_memory(np.asarray(points), source, **columns))


def likelihood(data, model=None, **training):
    model = model or ts.SphereFlow(3, 1, base=TILTED).double()
    return Likelihood(model, data, DescentConfig(**training), 0, Processes(torch.device("cpu")))


def rows_of(part):
    return part[np.arange(len(part))]


@pytest.fixture
def weighted():
    points = random_directions(400, 3)
    return points, (2 * points[:, 2]).exp().numpy()


def test_validation_and_every_score_are_weighted_means(weighted):
    points, weights = weighted
    data, flow = split(points, weights=weights), ts.SphereFlow(3, 1, base=TILTED).double()
    metrics = ts.fit_flow(points, None, weights, flow, steps=0, progress=False).metrics
    nll = -flow().log_prob(points).detach().numpy()
    for name in ("train", "test", "validation"):
        rows = rows_of(getattr(data, name))
        expected = np.average(nll[rows], weights=weights[rows])
        assert metrics[f"{name}_nll"] == pytest.approx(expected, abs=1e-9)
    assert likelihood(data, flow).validation_loss() == pytest.approx(expected, abs=1e-9)


def test_batches_and_samples_hold_each_row_in_proportion_to_its_weight(weighted):
    points, weights = weighted
    data = split(points, context=np.arange(400.0)[:, None], weights=weights)
    shares = np.zeros(400)
    shares[rows_of(data.train)] = data.weights(data.train) / data.weights(data.train).sum()
    batches = likelihood(data, ts.SphereFlow(3, 1, 1), batch_size=320).batches
    for _, numbers in (batches[0], batches[1], data.sample(data.train)):
        counts = np.bincount(numbers[:, 0].long(), minlength=400)
        assert np.abs(counts - len(numbers) * shares).max() < 2
    assert not batches[0][1].equal(batches[1][1])


@pytest.mark.usefixtures("one_axis_forms")
def test_sizes_and_priors_follow_the_effective_number_of_rows():
    points, weights = random_directions(1000, 3), np.tile([1, 1, 1, 1, 16.0], 200)
    data = split(points, weights=weights)
    own = weights[rows_of(data.train)]
    worth = round(own.sum() ** 2 / (own**2).sum())
    assert data.worth(data.train) == worth < 300
    head = ts.SphereFlow(3, ["cauchy"], 1, hidden=[4], conditioner="gated")
    config = ts.fit_flow(points, torch.randn(1000, 1), weights, head, batch_size=2, progress=False)
    assert config.metrics["steps"] == round(6 * math.sqrt(worth))

    flow, gradients = ts.SphereFlow(3, [{"local": 1, "grid": 1}]).double(), []
    caps = torch.nn.init.normal_(flow.blocks[0].caps)
    for penalty in (0, 5):
        likelihood(data, flow, penalty=penalty).backpropagate(0)
        gradients.append(caps.grad)
        caps.grad = None
    torch.testing.assert_close(gradients[1] - gradients[0], 5 * caps.detach() / worth)


@pytest.mark.usefixtures("one_axis_forms")
@pytest.mark.parametrize("order", ["adjacent", pytest.param("shuffled", marks=pytest.mark.slow)])
def test_near_copies_in_groups_earn_no_spikes(order):
    assert shortfall(TRUTHS["one cluster"], order, seed=0, steps=5) < 0.1


@pytest.mark.usefixtures("few_held_out")
def test_cross_validation_holds_out_whole_groups():
    points, groups = sites_with_copies(truth := TRUTHS["one cluster"], "shuffled")
    choice = choose_smoothing(points.double(), 1e-5, groups)
    expected = truth.log_prob(choice.held_out.float()).mean()
    assert expected - 0.15 < choice.log_probs.mean() < expected + 0.02


@pytest.mark.parametrize(
    "keys",
    [
        {"model": {"kind": "kernel"}},
        {"model": {"layers": 1, "base": {"kind": "kernel"}}},
        {"model": {"kind": "mixture", "components": [{"vmf": "auto"}]}},
    ],
)
def test_kernel_estimates_and_counts_of_components_respect_groups(keys):
    assert shortfall(TRUTHS["one cluster"], "shuffled", seed=0, steps=0, **keys) < 0.1


@pytest.mark.parametrize(
    "keys", [{"antipodal": True}, {"model": {"layers": 1}, "smoothing": "auto"}]
)
def test_every_choice_of_smoothing_respects_groups(keys):
    points, groups = sites_with_copies(TRUTHS["uniform"], "shuffled")
    config = ts.fit_flow(points, groups=groups, steps=0, progress=False, **keys).config
    scales = config["training"]["smoothing"]
    assert all(s["floor"] > 0.05 or s["multiplier"] * s["neighbours"] > 10 for s in scales)


def test_a_products_clusters_are_counted_on_unrelated_rows():
    sites = ts.VonMisesFisher(torch.eye(2), 5.0).sample((300,)).flatten(1)
    groups = torch.randperm(1500) % 300
    result = ts.fit_flow(sites[groups], factors=[2, 2], groups=groups, steps=0, progress=False)
    assert result.model.clusters == 1


@pytest.mark.parametrize(("noise", "kept"), [(0.01, 1), (1, 2), (100, 10)])
def test_a_group_counts_as_the_rows_that_it_is_worth(noise, kept):
    random = np.random.default_rng(0)
    groups = random.permutation(5000) % 500
    points = random.normal(size=(500, 3))[groups] + noise * random.normal(size=(5000, 3))
    assert set(np.bincount(groups[unrelated_rows(points, groups)])) == {kept}


@pytest.mark.usefixtures("one_axis_forms")
@pytest.mark.parametrize("labels", [np.arange(60) // 20, np.maximum(0, np.arange(60) - 47)])
def test_groups_of_the_same_points_or_a_single_one_still_give_a_density(labels):
    points = random_directions(20, 2).repeat(3, 1)
    keys = {"validation": 0.34, "test": 0, "steps": 2, "progress": False}
    assert math.isfinite(ts.fit_flow(points, groups=labels, **keys).metrics["validation_nll"])


@pytest.mark.parametrize(
    ("step", "offset", "n"),
    [(10, 0, 60), (10, 5, 500), (22.5, 0, 500), (1, 0, 300), (math.degrees(0.1), 0, 500)],
)
@pytest.mark.parametrize("exact_share", [0, 0.1])
def test_rounding_is_noticed_in_any_unit(step, offset, n, exact_share):
    degrees = np.random.default_rng(0).normal(180, 50, n) % 360
    values = np.where(np.arange(n) < exact_share * n, degrees, (degrees // step) * step + offset)
    assert rounding_step((values + 180) % 360 - 180, 360) == pytest.approx(step, abs=1e-4)
    assert rounding_step(np.radians(values), math.tau) == pytest.approx(math.radians(step), 1e-4)
    assert rounding_step(1e6 + 1e-3 * values) == pytest.approx(1e-3 * step, 1e-4)


def test_each_angle_has_its_own_step_and_repeats_are_no_rounding():
    angles, detect = (
        np.random.default_rng(0).uniform(-60, 60, (400, 2)),
        split(random_directions(10, 3)).rounding.detect,
    )
    assert detect(to_vectors(angles.repeat(3, 0), "lat-lon")) == []
    angles[:, 1] = angles[:, 1].round()
    assert detect(to_vectors(angles, "lat-lon")) == [0, 1]


def test_training_spreads_a_rounded_angle_and_number_evenly_over_their_cells():
    source = Source.of(Part.unnamed("angle", 2), Part.unnamed("real", 1))
    data = split(np.tile([1.0, 0.0, 7.0], (5000, 1)), source)
    data.rounding.set([10, 0.5])
    objective = likelihood(data, ts.ProductFlow([2, "real"]).double())
    for points in (objective.batches[0][0].numpy(), objective._validation[0].numpy()):
        degrees = (from_vectors(points[:, :2], "angle")[:, 0] + 180) % 360 - 180
        assert stats.kstest(degrees, stats.uniform(-5, 10).cdf).pvalue > 0.001
        assert stats.kstest(points[:, 2], stats.uniform(6.75, 0.5).cdf).pvalue > 0.001


@pytest.mark.usefixtures("one_axis_forms")
@pytest.mark.parametrize("features", [0, 1])
def test_the_default_notices_rounding_and_smooths_no_finer(features):
    random = np.random.default_rng(0)
    degrees = (random.choice([40, 200], 300) + random.normal(0, 15, 300)).round(-1)
    context = torch.randn(300, 1) if features else None
    result = ts.fit_flow(to_vectors(degrees[:, None], "angle"), context, steps=0, progress=False)
    assert result.config["data"]["rounding"] == [10]
    assert "rounded to 10°" in result.metrics["notes"][0]
    floors = [scale["floor"] for scale in result.config["training"]["smoothing"]]
    assert features or min(floors) > math.radians(3.9)
