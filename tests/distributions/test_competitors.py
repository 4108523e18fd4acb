"""The four laws that the paper compares with, against their published forms."""

import math

import mpmath as mp
import pytest
import torch
from scipy import special, stats
from torch.testing import assert_close

import torchsphere as ts
from tests.cases import points, unit


def frame():
    return torch.linalg.qr(torch.randn(3, 3, dtype=torch.float64)).Q


def vmf_log_pdf(x, loc, kappa):
    return torch.tensor(stats.vonmises_fisher(loc.numpy(), kappa).logpdf(x.numpy()))


def kent_log_constant(kappa, beta):
    """Kent's series."""

    def term(j):
        bessel = (2 / mp.mpf(kappa)) ** (2 * j + 0.5) * mp.besseli(2 * j + 0.5, kappa)
        return mp.gamma(j + 0.5) / mp.gamma(j + 1) * mp.mpf(beta) ** (2 * j) * bessel

    return float(mp.log(2 * mp.pi * mp.fsum(term(j) for j in range(400))))


@pytest.mark.parametrize(
    ("kappa", "beta"), [(1e-8, 0), (5, 2), (2, 9), (1e-8, 200), (500, 250), (1e3, 300), (1e6, 0)]
)
def test_kent_against_its_series(kappa, beta):
    (loc, major, minor), x = frame(), points(3, (5,))
    exponent = kappa * x @ loc + beta * ((x @ major) ** 2 - (x @ minor) ** 2)
    law = ts.Kent(loc, kappa, beta, 3 * major + loc)
    exact = exponent - kent_log_constant(kappa, beta)
    assert_close(law.log_prob(x), exact, atol=1e-10, rtol=1e-12)


def test_kent_has_the_right_gradient_at_zero_ovalness():
    (loc, major, minor), x = frame(), points(3, ())
    beta = torch.zeros((), dtype=torch.float64, requires_grad=True)
    (gradient,) = torch.autograd.grad(ts.Kent(loc, 3.0, beta, major).log_prob(x), beta)
    assert_close(gradient, (x @ major) ** 2 - (x @ minor) ** 2)


def test_skew():
    (loc, across, _), x = frame(), points(3, (9,))
    skewing = torch.tensor(special.log_ndtr(50 * (x @ across).numpy()))
    exact = math.log(2) + vmf_log_pdf(x, loc, 4) + skewing
    assert_close(ts.SkewVonMisesFisher(loc, 4.0, 50 * across + loc).log_prob(x), exact)


def test_tangent():
    (loc, first, second), x = frame(), points(3, (9,))
    azimuth = torch.tensor(stats.vonmises(1.5).logpdf(torch.atan2(x @ second, x @ first)))
    law = ts.TangentVonMisesFisher(loc, 4.0, 1.5 * first - loc)
    assert_close(law.log_prob(x), vmf_log_pdf(x, loc, 4) + azimuth + math.log(2 * math.pi))
    assert_close(law.log_prob(loc), vmf_log_pdf(loc, loc, 4) - math.log(special.i0(1.5)))


@pytest.mark.parametrize("dim", [3, 4, 6])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_tangent_draws_have_the_right_gradient_at_zero(dim, dtype):
    loc, across = torch.eye(dim, dtype=dtype)[:2]
    tangent = torch.zeros(dim, dtype=dtype, requires_grad=True)
    x = ts.TangentVonMisesFisher(loc, 2.0, tangent).rsample((4000,))
    (gradient,) = torch.autograd.grad(unit(x[:, 1:])[:, 0].mean(), tangent)
    assert_close(gradient, across / (dim - 1), atol=0.03, rtol=0)


def test_scaled():
    axes, x, eigenvalues = frame(), points(3, (9,)), torch.tensor([1, 0.5, 1.8]).double()
    scaling = axes.T @ torch.diag(eigenvalues) @ axes + 3 * torch.outer(axes[0], axes[0])
    back = (x @ axes.T) / eigenvalues
    jacobian = -3 * back.norm(dim=-1).log() - eigenvalues.log().sum()
    exact = vmf_log_pdf(unit(back) @ axes, axes[0], 4) + jacobian
    assert_close(ts.ScaledVonMisesFisher(axes[0], 4.0, scaling).log_prob(x), exact)
