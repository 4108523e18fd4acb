import math
from itertools import pairwise

import pytest
import torch
from scipy import integrate, special
from torch.testing import assert_close

import torchsphere as ts
from tests.cases import outer, points, sphere_rule

RATES = [
    *[(0, a) for a in (0, 1e-6, 3, 40, 1e4)],
    *[(0, a, b) for a, b in [(0, 0), (0, 1e4), (1, 7), (15, 30), (2, 1e4), (1e4, 1e4)]],
    *[(0, 0, 0, a) for a in (0, 20, 1e4)],
    *[(0, 0, 1e4, 1e4), (0, 1, 2, 3), (0, 5, 300, 1e4), (0, 30, 30, 60), (0, 1e4, 1e4, 1e4)],
]


def integral_by_quadrature(rates):
    """∫ exp(−Σ rate·x²), with the angle within each pair of coordinates in closed form."""

    def part(rates, radius):
        if len(rates) == 1:
            return 2 * math.exp(-rates[0] * radius**2)
        low, high = (rate * radius**2 for rate in rates)
        return 2 * math.pi * radius * math.exp(-low) * special.i0e((high - low) / 2)

    def integrand(angle):
        half = len(rates) // 2
        return part(rates[:half], math.cos(angle)) * part(rates[half:], math.sin(angle))

    pieces = pairwise([0, 0.01, 0.03, 0.1, 0.5, 1.5, math.pi / 2])
    return sum(integrate.quad(integrand, *at, epsabs=1e-22, epsrel=1e-12)[0] for at in pieces)


def turned(rates):
    """A law with these rates along random axes, and the axes as columns."""
    axes = torch.linalg.qr(torch.randn(len(rates), len(rates), dtype=torch.float64)).Q
    return ts.Bingham(axes * (7 - torch.tensor(rates, dtype=torch.float64)) @ axes.T), axes


@pytest.mark.parametrize("rates", RATES, ids=str)
def test_the_normalizer_matches_quadrature(rates):
    law, axes = turned(rates)
    assert abs(law.log_prob(axes[:, 0]) + math.log(integral_by_quadrature(rates))) < 1e-10


@pytest.mark.parametrize("rates", [(0, 0), (0, 0, 0), (0, 4, 4), (0, 0, 3, 3)], ids=str)
def test_two_derivatives_are_the_cumulants_at_repeated_eigenvalues(rates):
    (law, _), (x, weights) = turned(rates), sphere_rule(len(rates))
    mass, products = weights * law.log_prob(x).exp(), outer(x, x).flatten(1)
    centred = products - mass @ products

    def log_prob(entries):
        return ts.Bingham(entries.view_as(law.matrix)).log_prob(x[0])

    entries = law.matrix.flatten()
    assert_close(torch.func.grad(log_prob)(entries), centred[0], atol=1e-10, rtol=0)
    hessian = torch.autograd.functional.hessian(log_prob, entries)
    assert_close(hessian, -centred.T * mass @ centred, atol=1e-10, rtol=0)


@pytest.mark.parametrize("dim", [2, 3, 4])
@pytest.mark.parametrize("kappa", [-1e4, 2.0, 1e4])
def test_a_matrix_of_rank_one_gives_watsons_law(dim, kappa):
    loc = points(dim, ())
    law, watson = ts.Bingham(kappa * outer(loc, loc)), ts.Watson(loc, kappa)
    x = law.sample((4000,))
    log_prob = law.log_prob(x)
    assert torch.equal(log_prob, law.log_prob(-x))
    assert_close(log_prob, watson.log_prob(x), atol=1e-10, rtol=0)
    assert_close(law.entropy(), watson.entropy(), atol=1e-9, rtol=0)
    assert abs(log_prob.mean() + law.entropy()) < 4 * log_prob.std() / 4000**0.5


def test_without_validation_a_nan_spoils_only_its_own_law():
    matrices = torch.stack([torch.eye(3), torch.full((3, 3), math.nan)])
    log_prob = ts.Bingham(matrices, validate_args=False).log_prob(torch.eye(3)[0])
    assert_close(log_prob, torch.tensor([-math.log(4 * math.pi), math.nan]), equal_nan=True)
