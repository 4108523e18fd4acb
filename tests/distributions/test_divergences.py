import mpmath as mp
import pytest
import torch
from torch.distributions import kl_divergence
from torch.testing import assert_close

import torchsphere as ts
from tests.cases import LAWS, TARGETS, draw, points, sphere_rule

PAIRS = [
    *((name, other) for name in TARGETS for other in ("uniform", "vmf")),
    *(("uniform", name) for name in ("cauchy", "poisson", "acg", "cardioid-2", "watson")),
    ("cauchy", "cauchy"),
    ("kent", "uniform"),
    ("isotropic-scaled-vmf", "uniform"),
]


@pytest.mark.parametrize(("first", "second"), PAIRS)
def test_against_quadrature_on_the_sphere(first, second):
    tolerance = 1e-8 if LAWS[first].smooth else 3e-3
    for dim in set(LAWS[first].dims) & set(LAWS[second].dims) & {2, 3}:
        p, q = LAWS[first].build(draw(dim, (2, 1))), LAWS[second].build(draw(dim, (3,)))
        x, weights = sphere_rule(dim, 64)
        log_p, log_q = p.log_prob(x[:, None, None]), q.log_prob(x[:, None, None])
        exact = (weights[:, None, None] * log_p.exp() * (log_p - log_q)).sum(0)
        assert_close(kl_divergence(p, q), exact, atol=tolerance, rtol=0)


@pytest.mark.parametrize("dim", [2, 3, 768])
@pytest.mark.parametrize("rho", [0.3, 1 - 1e-6])
def test_two_routes_to_the_cauchy_divergence_agree(dim, rho):
    loc = points(dim, ())
    law, uniform = ts.SphericalCauchy(loc, rho), ts.SphericalUniform(dim, dtype=torch.float64)
    direct = kl_divergence(law, ts.SphericalCauchy(loc, 0.0))
    assert_close(kl_divergence(law, uniform), direct, atol=0, rtol=1e-10)
    assert_close(kl_divergence(uniform, law), direct, atol=0, rtol=1e-10)


@pytest.mark.parametrize(("dim", "kappa"), [(768, 50.0), (4096, 10.0), (16, 1e8)])
def test_von_mises_fisher_to_uniform_keeps_its_digits_in_float32(dim, kappa):
    order = dim / 2 - 1
    with mp.workdps(40):
        bessel = mp.besseli(order, kappa)
        log_mean = mp.log(mp.gamma(order + 1) * (2 / mp.mpf(kappa)) ** order * bessel)
        exact = float(kappa * mp.besseli(order + 1, kappa) / bessel - log_mean)
    law = ts.VonMisesFisher(points(dim, (), torch.float32), kappa)
    assert_close(
        kl_divergence(law, ts.SphericalUniform(dim)), torch.tensor(exact), rtol=2e-7, atol=0
    )


@pytest.mark.parametrize("family", [ts.VonMisesFisher, ts.SphericalCauchy])
def test_a_law_against_itself_is_a_smooth_minimum(family):
    loc, value = points(5, ()), torch.tensor(0.6, dtype=torch.float64, requires_grad=True)
    divergence = kl_divergence(family(loc, value), family(loc, 0.6))
    assert abs(divergence) < 1e-14
    assert abs(torch.autograd.grad(divergence, value)[0]) < 1e-13


def test_different_spheres():
    with pytest.raises(ValueError, match="dim 3 and 4"):
        kl_divergence(ts.VonMisesFisher(points(3, ()), 1.0), ts.SphericalUniform(4))
