import math

import numpy as np
import pytest
import torch
import yaml
from scipy import integrate, stats
from torch.testing import assert_close

import torchsphere as ts
from experiments.densities.even_sky import errors_on_the_band
from tests.models.checks import random_directions
from torchsphere.data.coordinates import to_vectors
from torchsphere.models.estimates.kernels import log_student
from torchsphere.training.config import Scale
from torchsphere.training.planning.closed_forms import LAYERS, start_at_fit
from torchsphere.training.planning.smoothing_choice import choose_smoothing
from torchsphere.training.rows.noise import student_estimate

POLE = torch.eye(3, dtype=torch.float64)[2]


@pytest.fixture
def starter(tmp_path):
    def train(points, *overrides, name="run"):
        np.save(path := tmp_path / "rows.npy", points.numpy())
        settings = f"data.path={path}", f"output={tmp_path / name}", "figures=false"
        return ts.train("starter", *settings, *overrides)

    return train


def circle(degrees):
    return torch.from_numpy(to_vectors(np.asarray(degrees)[:, None], "angle"))


@pytest.mark.usefixtures("plain_path")
@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", LAYERS)
def test_a_start_is_the_fitted_law(name):
    points = ts.MobiusVonMisesFisher(POLE, 8.0, POLE.roll(1) * 0.4).sample((150,))
    flow = ts.SphereFlow(3, LAYERS[name]).double()
    start_at_fit(flow, name, points)
    x = random_directions(50, 3)
    assert_close(flow().log_prob(x), ts.fit(points, name)().log_prob(x), rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize(("dim", "tails"), [(2, 2.0), (3, 2.0), (3, 30.0), (5, 5.0)])
def test_the_noise_has_the_density_that_chooses_it(dim, tails):
    def density(angle):
        chord = torch.tensor(2 * math.sin(angle / 2), dtype=torch.float64)
        parallel = 2 * math.pi ** ((dim - 1) / 2) / math.gamma((dim - 1) / 2)
        value = log_student(chord**2, chord.new_tensor(0.4), tails, dim).exp().item()
        return value * parallel * math.sin(angle) ** (dim - 2)

    assert integrate.quad(density, 0, math.pi)[0] == pytest.approx(1, abs=1e-6)
    centres = random_directions(1, dim)
    estimate = student_estimate(centres, [Scale(multiplier=0, floor=0.4, tails=tails)])
    noisy = estimate.sample((20_000,))
    squares = (noisy[:5] - centres).square().sum(-1)
    assert_close(
        estimate.log_prob(noisy[:5]), log_student(squares, squares.new_tensor(0.4), tails, dim)
    )
    assert_close(noisy.norm(dim=-1), torch.ones(20_000, dtype=torch.float64))
    for angle in (0.2, 0.6, 1.5):
        share = ((noisy * centres).sum(-1) > math.cos(angle)).double().mean().item()
        assert share == pytest.approx(integrate.quad(density, 0, angle)[0], abs=0.012)


def test_repeated_rows_earn_no_spikes():
    points = ts.VonMisesFisher(POLE, 10.0).sample((200,))
    once, often = choose_smoothing(points, 1e-5), choose_smoothing(points.repeat(5, 1), 1e-5)
    assert_close(often.log_probs.mean(), once.log_probs.mean(), rtol=0, atol=0.05)
    truth = ts.VonMisesFisher(POLE, 10.0).log_prob(points).mean()
    assert truth - 0.15 < often.log_probs.mean() < truth + 0.02


@pytest.mark.usefixtures("one_axis_forms")
def test_few_rows_of_one_cluster_get_a_closed_form(starter):
    truth = ts.VonMisesFisher(circle([40.0])[0], 20.0)
    run = starter(truth.sample((100,)))
    assert "supports nothing richer" in run.metrics["notes"][0]
    x = truth.sample((5000,))
    assert (truth.log_prob(x) - run.model().log_prob(x)).mean() < 0.05


@pytest.mark.usefixtures("one_axis_forms")
@pytest.mark.parametrize(
    ("steps", "kl"), [(20, 0.9), pytest.param(400, 0.08, marks=pytest.mark.slow)]
)
def test_several_clusters_get_a_smoothed_flow_that_its_config_repeats(starter, tmp_path, steps, kl):
    locs, picks = circle([0.0, 100.0, 230.0]), torch.distributions.Categorical(torch.ones(3))
    truth = torch.distributions.MixtureSameFamily(picks, ts.VonMisesFisher(locs, 40.0))
    run = starter(truth.sample((300,)), budget := f"training.steps={steps}")
    assert "a smoothed flow" in run.metrics["notes"][0]
    x = truth.sample((5000,))
    assert (truth.log_prob(x) - run.model().log_prob(x)).mean() < kl
    assert run.metrics["steps"] == steps
    assert "auto" not in yaml.safe_load((run.folder / "config.yaml").read_text())["model"].values()
    for source, overrides in (
        (run.folder / "config.yaml", [f"output={tmp_path / 'again'}"]),
        (run.folder / "config.yaml", ["resume=true"]),
        ("starter", [f"data.path={tmp_path / 'rows.npy'}", budget, "resume=true"]),
    ):
        again = ts.train(source, f"output={run.folder}", "figures=false", *overrides)
        assert_close(again.model.state_dict(), run.model.state_dict(), rtol=0, atol=0)


@pytest.mark.usefixtures("one_axis_forms")
def test_it_says_when_nothing_beat_the_uniform_law(starter, capsys):
    run = starter(random_directions(300, 2))
    assert "nothing beat the uniform distribution" in capsys.readouterr().err
    assert run.metrics["test_nll"] == pytest.approx(math.log(2 * math.pi), abs=1e-5)


@pytest.mark.usefixtures("one_axis_forms")
@pytest.mark.parametrize("distinct", [1, 2, 12])
def test_the_fewest_points_give_a_density(starter, distinct):
    run = starter(random_directions(distinct, 2).repeat(12 // distinct, 1), "training.steps=5")
    assert run.model().log_prob(random_directions(100, 2)).isfinite().all()


@pytest.mark.slow
def test_rounded_bearings_give_a_smooth_curve(tmp_path):
    random = np.random.default_rng(0)
    degrees = random.choice([40, 200], 3000) + np.degrees(random.vonmises(0, 8, 3000))
    np.savetxt(
        path := tmp_path / "wind.csv", degrees.round(-1) % 360, header="bearing", comments=""
    )
    settings = f"data.path={path}", f"output={tmp_path / 'run'}", "figures=false"
    run = ts.train("starter", *settings, "training.steps=600")
    assert "rounded to 10°" in run.metrics["notes"][0]
    grid = np.arange(0, 360, 0.5)
    truth = sum(stats.vonmises(8).pdf(np.radians(grid - centre)) for centre in (40, 200)) / 2
    density = run.model().log_prob(circle(grid)).exp().detach().numpy()
    assert np.abs(density - truth).max() < 0.15 * truth.max()
    assert np.abs(np.diff(density)).sum() < 1.15 * np.abs(np.diff(truth)).sum()


@pytest.mark.slow_if(lambda dim: dim == 2)
@pytest.mark.parametrize("dim", [2, 3, 5])
def test_the_default_follows_a_symmetry_that_the_config_asks_for(starter, dim):
    x = ts.Watson(random_directions(1, dim)[0], 8.0).sample((100,))
    law = starter(x, "model.antipodal=true", "training.steps=5").model()
    assert law.log_prob(x).equal(law.log_prob(-x))
    assert law.log_prob(x).mean() > ts.SphericalUniform(dim).log_prob(x).mean() + 0.5


@pytest.mark.slow_if(lambda dim: dim == 6)
@pytest.mark.parametrize(("dim", "kinds"), [(3, ["spline"]), (6, ["spline", "scaling", "cauchy"])])
def test_a_rank_keeps_the_layers_that_it_was_given_for(starter, dim, kinds):
    run = starter(random_directions(60, dim), "model.rank=1", "training.steps=2")
    assert [block.kind for block in run.model.blocks] == kinds
    assert (run.model.rank, run.metrics["steps"]) == (1, 2)


def test_a_product_of_one_sphere_gets_a_products_default(starter):
    x = ts.VonMisesFisher(POLE, 20.0).sample((60,))
    assert starter(x, "model.kind=product", "training.steps=2").model.factors == (3,)


@pytest.mark.slow
def test_a_band_on_an_even_sky_gets_no_invented_structure():
    assert errors_on_the_band(50_000, seed=0, steps=200).quantile(0.99) < 0.12


@pytest.mark.slow
def test_clumps_on_an_even_sky_are_not_smoothed_away():
    clumps = ts.VonMisesFisher(random_directions(3, 3), 3000.0)
    points = torch.cat([random_directions(5700, 3), clumps.sample((100,)).flatten(0, 1)])
    law = ts.fit_flow(points, steps=250, progress=False).model()
    assert law.log_prob(clumps.loc).min() > -math.log(4 * math.pi) + 2
