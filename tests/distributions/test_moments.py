"""Means, modes and divergences of targets with narrow features, against adaptive quadrature."""

import math
from itertools import pairwise

import pytest
import torch
from scipy import integrate, special
from torch.distributions import kl_divergence
from torch.testing import assert_close

import torchsphere as ts
from tests.cases import draw, slope, spline

WIDTHS = torch.tensor([1e-6, 0.01 - 1e-6, 0.49, 0.5], dtype=torch.float64)
KNOTS = 2 * WIDTHS.cumsum(0)[:-1].sqrt().asin()
NARROW = {
    "girdle": lambda loc: ts.AngularCentralGaussian(loc, 100.0),
    "ripples": lambda loc: ts.SphericalCardioid(loc, 0.9, 8),
    "spline": lambda loc: ts.SphericalSpline(loc, WIDTHS, [3, 100, 1, 4, 0.2]),
}


def on_meridian(angle, dim):
    return torch.tensor([math.cos(angle), math.sin(angle)] + [0] * (dim - 2), dtype=torch.float64)


@pytest.mark.parametrize("dim", [2, 5])
@pytest.mark.parametrize("name", NARROW)
def test_one_dimensional_integrals(name, dim):
    law, uniform = NARROW[name](on_meridian(0, dim)), ts.SphericalUniform(dim, dtype=torch.float64)

    def integrand(angle):
        x = on_meridian(angle, dim)
        log_h = law.log_prob(x) - uniform.log_prob(x)
        terms = torch.stack([log_h.exp() * x[0], log_h.exp() * log_h, -log_h])
        return terms.numpy() * math.sin(angle) ** (dim - 2) / special.beta(0.5, (dim - 1) / 2)

    pieces = pairwise([0, *KNOTS.tolist(), math.pi])
    exact = sum(integrate.quad_vec(integrand, *piece, epsrel=1e-10)[0] for piece in pieces)
    found = [law.mean[0], kl_divergence(law, uniform), kl_divergence(uniform, law)]
    assert_close(torch.stack(found), torch.tensor(exact), atol=1e-10, rtol=0)


def test_the_mode_of_a_spline_is_its_highest_knot():
    law = NARROW["spline"](on_meridian(0, 3))
    assert_close(law.mode[1:].norm(), KNOTS[0].sin(), atol=0, rtol=1e-9)


def test_gradients_of_the_integrals_follow_moving_knots():
    def total(raw):
        law = spline(raw)
        return law.mean.sum() + law.entropy() + kl_divergence(ts.SphericalUniform(4), law)

    raw, direction = draw(4).requires_grad_(), draw(4)
    (gradient,) = torch.autograd.grad(total(raw), raw)
    assert_close((gradient * direction).sum(), slope(total, raw, direction), atol=1e-8, rtol=0)


def test_the_variance_of_a_narrow_law_keeps_its_digits():
    loc, kappa = on_meridian(0, 3).float(), 1e6
    expected = torch.tensor([kappa**-2, 1 / kappa, 1 / kappa])
    assert_close(ts.VonMisesFisher(loc, kappa).variance, expected, atol=0, rtol=1e-5)
    estimated = ts.MobiusVonMisesFisher(loc.roll(1) * 0.6 + loc * 0.8, kappa, 0 * loc).variance
    assert_close(estimated, torch.tensor([0.36, 0.64, 1]) / kappa, atol=0, rtol=0.05)


def test_estimated_moments_repeat_have_gradients_and_leave_the_generator_alone():
    kappa, loc = torch.tensor(2.0, dtype=torch.float64, requires_grad=True), on_meridian(0, 3)
    law, state = ts.MobiusVonMisesFisher(loc, kappa, 0 * loc), torch.get_rng_state()
    assert torch.equal(law.variance, law.variance)
    assert torch.equal(torch.get_rng_state(), state)
    # The derivative of the mean cosine in κ is the cosine's variance.
    (slope,) = torch.autograd.grad(law.mean[0], kappa)
    assert abs(slope - ts.VonMisesFisher(loc, kappa).variance[0]) < 0.005


def test_a_knot_on_the_edge_of_a_panel():
    slopes = torch.ones(3, dtype=torch.float64, requires_grad=True)
    law = ts.SphericalSpline(on_meridian(0, 3), [0.5, 0.5], slopes)
    # Equal slopes give the uniform law, where the entropy is at its maximum.
    assert abs(law.entropy() - math.log(4 * math.pi)) < 1e-14
    assert torch.autograd.grad(law.entropy(), slopes)[0].abs().max() < 1e-13
