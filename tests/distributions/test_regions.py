import math

import numpy as np
import pytest
import torch
from scipy import stats
from torch.distributions import Normal, kl_divergence
from torch.testing import assert_close

import torchsphere as ts
from tests.cases import LAWS, each, unit
from tests.distributions.checks import assert_even_points_follow
from tests.models.checks import shaken

POLE = torch.tensor([0.0, 0.0, 1.0])


def cap_area(concentration, level):
    """Of a vMF law on S², whose cosine is exponential."""
    return -math.tau * (level * (-2 * concentration).expm1()).log1p() / concentration


def test_areas_of_a_batch_at_several_levels_lie_within_their_errors():
    concentration, levels = torch.tensor([0.5, 20.0, 3e5]), torch.tensor([0.5, 0.9, 0.99])
    area, error = ts.VonMisesFisher(POLE, concentration).credible_area(levels, return_error=True)
    assert ((area - cap_area(concentration, levels[:, None])).abs() < 4 * error).all()
    assert (error < 0.003 * area).all()


@pytest.mark.parametrize("dim", [3, 4, 12])
def test_the_stated_error_is_the_spread_over_turned_copies(dim):
    axes = ts.SphericalUniform(dim).sample((150,))
    turned = ts.TransportedDistribution(ts.SphericalUniform(dim), ts.ConformalMap(0.6 * axes))
    # The densest 0.9 of a Cauchy distribution are a cap.
    edge = ts.SphericalCauchy(axes[0], 0.6).projected_icdf(0.1)
    uniform = ts.SphericalUniform(dim)
    truth = (1 - uniform.projected_cdf(edge)) / uniform.log_prob(axes[0]).exp()
    area, error = turned.credible_area(0.9, 400, return_error=True)
    # The first lattice is centred in its cells, so it beats the shifted ones a little.
    assert 0.5 < (area - truth).square().mean().sqrt() / error.square().mean().sqrt() < 1.3
    assert torch.equal(area, turned.credible_area(0.9, 400))


def test_a_lattice_beats_random_draws():
    axes = ts.SphericalUniform(3).sample((150,))
    turned = ts.TransportedDistribution(ts.SphericalUniform(3), ts.ConformalMap(0.6 * axes))
    cauchy = ts.SphericalCauchy(axes, 0.6)
    truth = math.tau * (1 - cauchy.projected_icdf(0.1))
    assert (turned.credible_area(0.9) / truth - 1).square().mean().sqrt() < 0.01
    x = cauchy.sample()
    errors = turned.credible_level(x) - 1 + cauchy.projected_cdf((x * axes).sum(-1))
    assert errors.square().mean().sqrt() < 0.004


def test_a_flat_density_gets_its_share_of_the_sphere():
    assert ts.SphericalUniform(4).credible_area(0.3) == pytest.approx(0.3 * 2 * math.pi**2)


def test_both_ends_of_an_axis_count():
    law = ts.AngularCentralGaussian(POLE, 0.1)
    # Its mass within θ of either end is 1 − cos ψ, where tan θ = 0.1 tan ψ.
    angle = math.atan(0.1 * math.tan(math.acos(0.5)))
    assert law.credible_area(0.5) == pytest.approx(2 * math.tau * (1 - math.cos(angle)), rel=0.002)


def test_a_product_is_measured_by_area_times_length():
    law = ts.IndependentProduct([ts.SphericalUniform(3), Normal(0.0, 2.0)])
    length = 2 * 2.0 * stats.norm.ppf(0.95)
    assert law.credible_area(0.9) == pytest.approx(4 * math.pi * length, rel=0.025)


@each(LAWS, lambda case: case.dims[:1])
def test_every_distribution_has_repeatable_summaries(case, dim):
    law = case.build(torch.randn(2, 3, dim, dtype=torch.float64))
    assert_even_points_follow(law, 512)
    state = torch.get_rng_state()
    whole = 1 / ts.SphericalUniform(dim).log_prob(torch.eye(dim)[0]).exp()
    area = law.credible_area(0.5, 200)
    assert area.shape == (2,)
    assert ((area > 0) & (area < 0.53 * whole)).all()
    assert torch.equal(area, law.credible_area(0.5, 200))
    assert law.credible_level(torch.eye(dim).double()[:, None], 50).shape == (dim, 2)
    assert_close(law.mean_direction(50).norm(dim=-1), torch.ones(2, dtype=torch.float64))
    assert torch.equal(state, torch.get_rng_state())


def test_levels_broadcast_as_log_prob_does():
    law = ts.VonMisesFisher(POLE, torch.tensor([[2.0], [9.0]]))
    x = unit(torch.randn(4, 1, 5, 3))
    assert_close(law.credible_level(x), 1 - law.projected_cdf(x[..., 2]), atol=0.001, rtol=0)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda law: law.credible_area(90), "between 0 and 1"),
        (lambda law: law.credible_area(math.nan), "between 0 and 1"),
        (lambda law: law.credible_area("most"), "must be a number"),
        (lambda law: law.credible_area(0.9999), "needs samples=100000"),
        (lambda law: law.credible_level(POLE, 0), "samples must be"),
        (lambda _: ts.SphericalUniform(200).credible_area(0.5, 50), "areas underflow"),
        (lambda _: ts.SphericalCauchy(POLE, math.nan, False).credible_level(POLE), "gives NaN"),
        (lambda _: ts.SphericalCauchy(POLE, math.nan, False).credible_area(0.5), "gives NaN"),
    ],
)
def test_mistakes_are_named(ask, message):
    with pytest.raises(ts.InputError, match=message):
        ask(ts.VonMisesFisher(POLE, 5.0))


def run_the_advice(ask, **names):
    with pytest.raises(NotImplementedError, match="no formula") as caught:
        ask()
    _, *lines = str(caught.value).splitlines()
    exec("\n".join(map(str.strip, lines)), names)
    return names


@pytest.mark.parametrize(
    "build",
    [
        lambda: ts.SphereFlow(3, 1),
        lambda: ts.SphereMixture(3, ["uniform", "uniform"]),
        lambda: ts.ProductFlow([3], layers=1),
    ],
)
def test_the_errors_of_entropy_and_kl_give_estimates_that_run(build):
    law, other = build()(), ts.VonMisesFisher(POLE, 2.0)  # An untrained model is uniform.
    entropy = run_the_advice(law.entropy, p=law)["entropy"]
    assert entropy.item() == pytest.approx(math.log(4 * math.pi), abs=1e-3)
    with pytest.raises(NotImplementedError, match="No KL"):
        kl_divergence(law, other)
    uniform = ts.SphericalUniform(3)
    assert abs(run_the_advice(lambda: kl_divergence(law, uniform), p=law, q=uniform)["kl"]) < 1e-3


def test_a_flow_over_a_mixture_agrees_with_a_grid():
    law = shaken(ts.SphereFlow(2, 3, base=ts.SphereMixture(2, [("cauchy", 2)])))()
    turn = torch.arange(20_000, dtype=torch.float64) * math.tau / 20_000
    density = law.log_prob(torch.stack([turn.cos(), turn.sin()], -1)).exp()
    held = density.sort(descending=True).values.cumsum(0) * math.tau / 20_000
    area, error = law.credible_area(0.8, return_error=True)
    cells = np.interp(0.8, held.detach(), np.arange(1, 20_001))
    assert abs(area - cells * math.tau / 20_000) < 4 * error


def test_a_batch_with_many_narrow_peaks_gets_more_points_by_itself():
    flow = ts.SphereFlow(3, [("bump", 60)])
    flow.blocks[0].layers.data[:, 3:] = torch.tensor([-3.0, 6.0])
    spiky = flow.from_offsets(0.1 * torch.randn(4, flow.n_offsets))
    truth = spiky.credible_area(0.9, 2**15)
    own, usual = ((spiky.credible_area(0.9, n) / truth - 1).abs().mean() for n in (None, 440))
    assert own < 0.02 < usual
