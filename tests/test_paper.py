"""The results of García-Portugués and Kato, Möbius transport on spheres, in their own formulas."""

import math

import numpy as np
import pytest
import torch
from scipy import integrate, optimize, special, stats
from torch.testing import assert_close

import torchsphere as ts
from tests.cases import TARGETS, draw, points, tangent_jacobian, unit

every_sphere = pytest.mark.parametrize("d", [1, 2, 3, 7])
COSINES = torch.linspace(-0.98, 0.98, 15, dtype=torch.float64)
LEVELS = torch.linspace(0.02, 0.98, 13, dtype=torch.float64)


def same(actual, expected, tolerance=1e-11):
    assert_close(actual, torch.as_tensor(expected, dtype=torch.float64), atol=tolerance, rtol=0)


def axis_and_points(d):
    return points(d + 1, ()), points(d + 1, (20,))


def omega(d):
    return 2 * math.pi ** ((d + 1) / 2) / math.gamma((d + 1) / 2)


def vmf_constant(d, kappa):
    order = (d - 1) / 2
    return kappa**order / ((2 * math.pi) ** ((d + 1) / 2) * special.iv(order, kappa))


def m_rho(s, rho):
    return ((1 + rho**2) * s - 2 * rho) / (1 + rho**2 - 2 * rho * s)


def m_phi(x, phi):
    return (1 - phi @ phi) / (x + phi).square().sum(-1, keepdim=True) * (x + phi) + phi


def cauchy_factor(t, rho, d):
    return ((1 - rho**2) / (1 + rho**2 - 2 * rho * t)) ** d


def with_cosine(x, mu, t):
    """The point with the tangent direction of x and the cosine t."""
    return t[:, None] * mu + (1 - t**2).sqrt()[:, None] * unit(x - (x @ mu)[:, None] * mu)


@every_sphere
def test_densities_of_the_targets(d):
    mu, x = axis_and_points(d)
    t, a = x @ mu, 0.4
    expected = [
        (ts.SphericalCauchy(mu, 0.6), cauchy_factor(t, 0.6, d)),
        (ts.SphericalCauchy(mu, -0.6), cauchy_factor(-t, 0.6, d)),
        (ts.PoissonKernel(mu, 0.6), (1 - 0.36) / (1.36 - 1.2 * t) ** ((d + 1) / 2)),
        (ts.AngularCentralGaussian(mu, a), a * (1 - (1 - a**2) * t**2) ** (-(d + 1) / 2)),
        (ts.VonMisesFisher(mu, 3.0), omega(d) * vmf_constant(d, 3.0) * (3 * t).exp()),
    ]
    for k in (1, 2, 3, 6):
        polynomial = special.chebyt(k) if d == 1 else special.gegenbauer(k, (d - 1) / 2)
        h = 1 - 0.7 * torch.tensor(polynomial(t.numpy()) / polynomial(1))
        expected.append((ts.SphericalCardioid(mu, -0.7, k), h))
    for law, h in expected:
        same(law.log_prob(x), (h / omega(d)).log())


@every_sphere
@pytest.mark.parametrize("rho", [-0.7, 0.0, 0.4])
def test_proposition_2_1_cauchy_cdf(d, rho):
    law = ts.SphericalCauchy(points(d + 1, ()), rho)
    moved = m_rho(COSINES.numpy(), rho)
    same(law.projected_cdf(COSINES), special.betainc(d / 2, d / 2, (1 + moved) / 2))


@every_sphere
def test_proposition_2_2_m_rho_is_the_monotone_rearrangement(d):
    cauchy = ts.SphericalCauchy(points(d + 1, ()), 0.3)
    uniform = ts.SphericalUniform(d + 1, dtype=torch.float64)
    same(uniform.projected_icdf(cauchy.projected_cdf(COSINES)), m_rho(COSINES, 0.3), 1e-9)
    same(cauchy.projected_icdf(uniform.projected_cdf(COSINES)), m_rho(COSINES, -0.3), 1e-9)


@pytest.mark.parametrize("power", [1.5, 2, 4])
def test_proposition_2_2_the_rearrangement_is_optimal_for_convex_costs(power):
    mu = points(3, ())
    law = ts.SphericalCauchy(mu, 0.5)
    y = law.sample((30,))
    source, moved = y @ mu, ts.MobiusTransport(law).inv(y) @ mu
    rows, columns = optimize.linear_sum_assignment((source[:, None] - moved).abs() ** power)
    assert (rows == columns).all()


@every_sphere
def test_corollary_2_1_the_lift_is_the_mobius_transformation(d):
    (mu, x), rho = axis_and_points(d), 0.55
    transport = ts.MobiusTransport(ts.SphericalCauchy(mu, rho))

    def stereographic(x):
        return (x - (x @ mu)[:, None] * mu) / (1 + x @ mu)[:, None]

    same(stereographic(transport(x)), (1 - rho) / (1 + rho) * stereographic(x), 1e-9)
    same(transport(x), with_cosine(x, mu, m_rho(x @ mu, -rho)))
    same(transport(torch.stack([mu, -mu])), torch.stack([mu, -mu]))
    for transform in (transport, ts.ConformalMap(rho * mu)):
        same(transform(x), m_phi(x, rho * mu))
        same(transform.inv(x), m_phi(x, -rho * mu))
    cosines = m_rho(transport(points(d + 1, (4000,))) @ mu, rho)
    assert stats.kstest((1 + cosines) / 2, stats.beta(d / 2, d / 2).cdf).pvalue > 1e-3


@pytest.mark.parametrize("d", [2, 3])
@pytest.mark.parametrize("name", sorted(set(TARGETS) - {"uniform"}))
def test_only_the_cauchy_transport_is_conformal(name, d):
    transport = ts.MobiusTransport(TARGETS[name].build(draw(d + 1)))
    stretches = [torch.linalg.svdvals(tangent_jacobian(transport, x)) for x in points(d + 1, (4,))]
    distortion = max(values[0] / values[-1] - 1 for values in stretches)
    assert distortion < 1e-12 if name == "cauchy" else distortion > 1e-3


@every_sphere
def test_theorem_3_1_density_of_a_transported_law(d):
    (mu, y), r = axis_and_points(d), 0.4
    base = stats.vonmises_fisher(points(d + 1, ()).numpy(), 2.0)

    def h(t):
        return (1 - r**2) / (1 + r**2 - 2 * r * t) ** ((d + 1) / 2)

    def cdf(t):
        mass = integrate.quad(lambda a: h(np.cos(a)) * np.sin(a) ** (d - 1), np.arccos(t), np.pi)[0]
        return mass / special.beta(0.5, d / 2)

    levels = [cdf(t) for t in (y @ mu).tolist()]
    x = with_cosine(y, mu, 2 * torch.tensor(special.betaincinv(d / 2, d / 2, levels)) - 1)
    transport = ts.MobiusTransport(ts.PoissonKernel(mu, r))
    law = ts.TransportedDistribution(ts.VonMisesFisher(torch.tensor(base.mu), 2.0), transport)
    same(transport.inv(y), x, 1e-8)
    same(law.log_prob(y).exp(), torch.tensor(base.pdf(x.numpy())) * h(y @ mu), 1e-8)


@every_sphere
def test_two_cauchy_maps_compose_to_a_cauchy_law(d):
    (first, x), second = axis_and_points(d), points(d + 1, ())
    maps = [ts.MobiusTransport(ts.SphericalCauchy(*law)) for law in ((first, 0.5), (second, 0.7))]
    law = ts.TransportedDistribution(ts.SphericalUniform(d + 1, dtype=torch.float64), maps)
    # The parameter moves by the extension of the second map to the ball.
    a, b = 0.5 * first, 0.7 * second
    phi = ((1 + 2 * a @ b + a @ a) * b + (1 - b @ b) * a) / (1 + 2 * a @ b + (a @ a) * (b @ b))
    same(law.log_prob(x), (cauchy_factor(x @ unit(phi), phi.norm(), d) / omega(d)).log())


@every_sphere
def test_a_von_mises_fisher_base_is_itself_a_transport_of_the_uniform(d):
    (first, y), target = axis_and_points(d), ts.PoissonKernel(points(d + 1, ()), 0.4)
    maps = [ts.MobiusTransport(law) for law in (ts.VonMisesFisher(first, 2.0), target)]
    law = ts.TransportedDistribution(ts.SphericalUniform(d + 1, dtype=torch.float64), maps)
    same(law.log_prob(y), ts.TransportedVonMisesFisher(first, 2.0, target).log_prob(y))


@pytest.mark.parametrize("value", [0.1, 0.6, 0.95])
def test_proposition_3_1_projected_cdfs(value):
    mu, x, r, gamma = points(3, ()), COSINES, value, value
    poisson = (1 - r**2) / (2 * r) * ((1 + r**2 - 2 * r * x) ** -0.5 - 1 / (1 + r))
    same(ts.PoissonKernel(mu, r).projected_cdf(x), poisson)
    same(ts.PoissonKernel(mu, 0.0).projected_cdf(x), (x + 1) / 2)
    for k in range(1, 8):
        legendre = special.eval_legendre(k + 1, x.numpy()) - special.eval_legendre(k - 1, x.numpy())
        expected = (x + 1) / 2 + gamma / (2 * (2 * k + 1)) * torch.tensor(legendre)
        same(ts.SphericalCardioid(mu, gamma, k).projected_cdf(x), expected)
    first, second = (ts.SphericalCardioid(mu, gamma, k).projected_cdf(x) for k in (1, 2))
    same(first, (x + 1) / 2 - gamma * (1 - x**2) / 4)
    same(second, (gamma * x**3 + (2 - gamma) * x + 2) / 4)


@pytest.mark.parametrize("value", [0.1, 0.6, 0.95])
def test_corollary_3_1_quantiles(value):
    mu, u, r, gamma = points(3, ()), LEVELS, value, value
    a = 2 * r * u / (1 - r**2) + 1 / (1 + r)
    same(ts.PoissonKernel(mu, r).projected_icdf(u), (1 + r**2 - a**-2) / (2 * r))
    first = (((1 - gamma) ** 2 + 4 * gamma * u).sqrt() - 1) / gamma
    same(ts.SphericalCardioid(mu, gamma, 1).projected_icdf(u), first)
    q, p = 2 * (1 - 2 * u) / gamma, (2 - gamma) / gamma
    root = (q**2 / 4 + p**3 / 27).sqrt()
    second = (root - q / 2) ** (1 / 3) - (root + q / 2) ** (1 / 3)
    same(ts.SphericalCardioid(mu, gamma, 2).projected_icdf(u), second)


def test_reductions_on_the_circle():
    theta, mu = torch.linspace(0.1, 6, 12, dtype=torch.float64), torch.tensor([1.0, 0]).double()
    x = torch.stack([theta.cos(), theta.sin()], -1)
    for law in (ts.PoissonKernel(mu, 0.6), ts.SphericalCauchy(mu, 0.6)):
        same(law.log_prob(x), stats.wrapcauchy(0.6).logpdf(theta))
    same(ts.SphericalCardioid(mu, 0.8).log_prob(x).exp(), (1 + 0.8 * theta.cos()) / (2 * math.pi))

    # Kato and Jones (2010): a von Mises law under a Möbius map of the complex plane.
    z, w, kappa = torch.view_as_complex(x), 0.3 + 0.4j, 2.0
    back = (z - w) / (1 - w.conjugate() * z)
    density = stats.vonmises(kappa).pdf(back.angle()) * (1 - 0.25) / (z - w).abs().numpy() ** 2
    law = ts.MobiusVonMisesFisher(mu, kappa, torch.tensor([0.3, 0.4], dtype=torch.float64))
    same(law.log_prob(x).exp(), density)


@every_sphere
def test_mobius_von_mises_fisher_and_its_reductions(d):
    (first, y), second, kappa, rho = axis_and_points(d), points(d + 1, ()), 2.5, 0.45
    warped = (kappa * m_phi(y, -rho * second) @ first).exp()
    density = vmf_constant(d, kappa) * warped * cauchy_factor(y @ second, rho, d)
    same(ts.MobiusVonMisesFisher(first, kappa, rho * second).log_prob(y), density.log())
    general = ts.TransportedVonMisesFisher(first, kappa, ts.SphericalCauchy(second, rho))
    same(general.log_prob(y), density.log())

    at_rho_zero = ts.MobiusVonMisesFisher(first, kappa, 0 * second).log_prob(y)
    same(at_rho_zero, math.log(vmf_constant(d, kappa)) + kappa * y @ first)
    at_kappa_zero = ts.MobiusVonMisesFisher(first, 0.0, rho * second).log_prob(y)
    same(at_kappa_zero, (cauchy_factor(y @ second, rho, d) / omega(d)).log())
    for sign in (1, -1):
        law = ts.MobiusVonMisesFisher(first, kappa, sign * rho * first)
        same(law.log_prob(y), law.log_prob(with_cosine(y.flip(0), first, y @ first)))


@pytest.mark.parametrize("target", [ts.PoissonKernel, ts.SphericalCardioid, ts.VonMisesFisher])
def test_transported_von_mises_fisher_on_the_ordinary_sphere(target):
    (first, y), second, kappa = axis_and_points(2), points(3, ()), 3.0
    s, law = y @ second, target(second, 0.6)
    t, h = 2 * law.projected_cdf(s) - 1, law.log_prob(y).exp() * omega(2)
    across = ((1 - t**2) / (1 - s**2)).sqrt() * ((y - s[:, None] * second) @ first)
    density = vmf_constant(2, kappa) * h * (kappa * (t * (first @ second) + across)).exp()
    same(ts.TransportedVonMisesFisher(first, kappa, law).log_prob(y), density.log())
    same(ts.TransportedVonMisesFisher(first, 0.0, law).log_prob(y), law.log_prob(y))
    flat = ts.TransportedVonMisesFisher(first, kappa, target(second, 0.0))
    same(flat.log_prob(y), math.log(vmf_constant(2, kappa)) + kappa * y @ first)


@every_sphere
@pytest.mark.parametrize("a", [0.3, 1.0, 2.5])
def test_proposition_4_1_isotropic_scaling(d, a):
    (mu, x), other, kappa = axis_and_points(d), points(d + 1, ()), 2.0
    t, along = x @ mu, torch.outer(mu, mu)
    matrix = along + a * (torch.eye(d + 1) - along)
    transport = ts.MobiusTransport(ts.AngularCentralGaussian(mu, a))
    same(transport(x), unit(x @ matrix))
    same(transport(x), ts.NormalizedScaling(matrix)(x))
    same(transport(x) @ mu, t / (a**2 + (1 - a**2) * t**2).sqrt())
    same(transport.inv(x), ts.MobiusTransport(ts.AngularCentralGaussian(mu, 1 / a))(x))

    bracket = 1 - (1 - a**2) * t**2
    log_factor = (vmf_constant(d, kappa) * a * bracket ** (-(d + 1) / 2)).log()
    one_axis = log_factor + kappa * a * t / bracket.sqrt()
    same(ts.IsotropicScaledVonMisesFisher(mu, kappa, a).log_prob(x), one_axis)
    isotropic = a * torch.eye(d + 1, dtype=torch.float64)
    same(ts.ScaledVonMisesFisher(mu, kappa, isotropic).log_prob(x), one_axis)
    two_axes = log_factor + kappa * unit(x @ matrix.inverse()) @ other
    same(ts.IsotropicScaledVonMisesFisher(other, kappa, a, axis=mu).log_prob(x), two_axes)
