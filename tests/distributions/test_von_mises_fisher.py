import math

import mpmath as mp
import pytest
import torch
from scipy import stats
from torch.testing import assert_close

import torchsphere as ts
from tests.cases import points


def mean_cosine(dim, order=0):
    """I_(ν + 1)/I_ν, or one of its derivatives."""

    def ratio(kappa):
        return mp.besseli(dim / 2, kappa) / mp.besseli(dim / 2 - 1, kappa)

    return lambda kappa: float(mp.diff(ratio, kappa, order))


@pytest.mark.parametrize(
    ("dim", "kappa"),
    [(2, 0.3), (2, 200.0), (3, 1e-5), (3, 2.0), (5, 2.0), (64, 50.0), (768, 500.0)],
)
def test_rsample_derivatives_of_the_mean_cosine(dim, kappa):
    loc, size = points(dim, ()), 5000 if dim < 64 else 1000
    concentration = torch.full((size,), kappa, dtype=torch.float64, requires_grad=True)
    estimate = ts.VonMisesFisher(loc, concentration).rsample() @ loc
    for order in range(3):
        exact = mean_cosine(dim, order)(kappa)
        assert abs(estimate.mean() - exact) < 4 * estimate.std() / size**0.5
        if order == 1:
            assert abs(estimate.mean() / exact - 1) < 0.04
        if order < 2:
            (estimate,) = torch.autograd.grad(estimate.sum(), concentration, create_graph=not order)


@pytest.mark.parametrize("dim", [2, 3, 4, 64, 768])
@pytest.mark.parametrize("kappa", [0.0, 3.0, 500.0, 1e8])
def test_draws_have_the_projected_law_and_the_gradient_of_its_quantiles(dim, kappa):
    loc = points(dim, ())
    concentration = torch.tensor(kappa, dtype=torch.float64, requires_grad=True)
    law = ts.VonMisesFisher(loc, concentration)
    levels = law.projected_cdf((law.sample((1500,)) @ loc).clamp(-1, 1)).detach()
    assert stats.kstest(levels, "uniform").pvalue > 1e-4

    t = law.rsample((20,)) @ loc
    quantiles = law.projected_icdf(law.projected_cdf(t).detach())
    pathwise, exact = (torch.autograd.grad(v.sum(), concentration)[0] for v in (t, quantiles))
    assert_close(pathwise, exact, rtol=1e-6, atol=0)


@pytest.mark.parametrize("dim", [2, 3, 10])
def test_against_scipy(dim):
    loc, x = points(dim, ()), points(dim, (9,))
    ours, theirs = ts.VonMisesFisher(loc, 7.0), stats.vonmises_fisher(loc.numpy(), 7.0)
    assert_close(ours.log_prob(x), torch.tensor(theirs.logpdf(x.numpy())))
    assert math.isclose(ours.entropy(), theirs.entropy(), rel_tol=1e-12)


@pytest.mark.parametrize("dim", [2, 3, 5, 768])
@pytest.mark.parametrize("kappa", [1e-9, 1.4e-3, 1.6e-3, 1.0, 17.0, 400.0, 1e5])
def test_derivatives_of_the_normalizer_on_both_sides_of_every_threshold(dim, kappa):
    loc = torch.eye(dim, dtype=torch.float64)
    concentration = torch.tensor(kappa, dtype=torch.float64, requires_grad=True)
    value = -ts.VonMisesFisher(loc[0], concentration).log_prob(loc[1])
    with mp.workdps(40):
        for order, tolerance in ((0, 1e-12), (1, 1e-9)):
            (value,) = torch.autograd.grad(value, concentration, create_graph=True)
            assert abs(value - mean_cosine(dim, order)(kappa)) < tolerance


@pytest.mark.parametrize("kappa", [0.0, 4.9e-5, 5.1e-5])
def test_draws_on_the_ordinary_sphere_have_no_jump_at_small_concentration(kappa):
    loc = points(3, ())
    concentration = torch.full((20,), kappa, dtype=torch.float64, requires_grad=True)
    t = ts.VonMisesFisher(loc, concentration).rsample() @ loc
    (speed,) = torch.autograd.grad(t.sum(), concentration)
    assert_close(speed, (1 - t**2) / 2 * (1 - kappa * t / 3), atol=1e-8, rtol=0)
