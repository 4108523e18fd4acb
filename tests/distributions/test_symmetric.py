"""A user's own target, and the numerical transport where it is hardest."""

import math

import mpmath as mp
import pytest
import torch
from scipy import special
from torch.testing import assert_close

import torchsphere as ts
from tests.cases import OwnWatson, points


@pytest.mark.parametrize("dim", [2, 3, 10, 768])
@pytest.mark.parametrize("kappa", [-1e6, -30.0, 0.0, 5.0, 800.0, 1e6])
def test_watson_normalizer_is_kummers_function(dim, kappa):
    loc, x = points(dim, ()), points(dim, (3,))
    kummer = float(mp.log(mp.hyp1f1(0.5, dim / 2, kappa, maxterms=10**5)))
    exact = kappa * (x @ loc) ** 2 - kummer + ts.SphericalUniform(dim).log_prob(x)
    assert_close(OwnWatson(loc, kappa).log_prob(x), exact, atol=1e-10, rtol=1e-10)


@pytest.mark.parametrize("kappa", [-1e6, -3.0, 4.0, 60.0])
def test_watson_cdf_is_the_error_function(kappa):
    law, u = OwnWatson(points(3, ()), kappa), torch.linspace(0.03, 0.97, 10, dtype=torch.float64)
    function, root = special.erf if kappa < 0 else special.erfi, math.sqrt(abs(kappa))
    t = law.projected_icdf(u).numpy()
    assert_close(0.5 + function(root * t) / (2 * function(root)), u.numpy(), atol=1e-11, rtol=0)


@pytest.mark.parametrize(
    ("family", "value"),
    [(ts.VonMisesFisher, 2000.0), (ts.PoissonKernel, 0.9), (ts.PowerSpherical, 1000.0)],
)
def test_round_trip_where_the_cdf_underflows(family, value):
    loc = points(768, ())
    law = family(loc, value)
    across = points(768, ())
    y = torch.nn.functional.normalize(across - 4 * loc, dim=0)
    assert law.projected_cdf(y @ loc) == 0
    transport = ts.MobiusTransport(law)
    assert_close(transport(transport.inv(y)), y, atol=1e-10, rtol=0)


@pytest.mark.parametrize("dim", [3, 5])
@pytest.mark.parametrize("kappa", [30.0, 1e8])
@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
def test_poles_stay_put_however_large_the_stretch(dim, kappa, dtype):
    loc = points(dim, (), dtype)
    transport, poles = ts.MobiusTransport(ts.VonMisesFisher(loc, kappa)), torch.stack([loc, -loc])
    assert_close(transport(poles), poles)
    assert_close(transport.inv(poles), poles)


@pytest.mark.parametrize("dim", [2, 3, 4])
@pytest.mark.parametrize("family", [ts.VonMisesFisher, ts.PoissonKernel, ts.SphericalCardioid])
def test_the_transport_leaves_the_identity_at_the_right_speed(family, dim):
    # All three start as 1 + c·ε·t, which moves the cosine by c·ε(1 − t²)/(dim − 1).
    loc, x, c = points(dim, ()), points(dim, ()), dim if family is ts.PoissonKernel else 1
    for start in (0.0, 1e-12):
        value = torch.tensor(start, dtype=torch.float64, requires_grad=True)
        (speed,) = torch.autograd.grad(ts.MobiusTransport(family(loc, value))(x) @ loc, value)
        assert abs(speed - c * (1 - (x @ loc) ** 2) / (dim - 1)) < 1e-9


def test_a_cardioid_of_high_order_matches_its_closed_form():
    law, t = ts.SphericalCardioid(points(2, ()), 0.9, 40), torch.linspace(-1, 1, 41).double()
    exact = 1 - (t.acos() + 0.9 * (40 * t.acos()).sin() / 40) / math.pi
    assert_close(law.projected_cdf(t), exact, atol=1e-11, rtol=0)
    assert_close(law.projected_icdf(exact), t, atol=1e-10, rtol=0)


def test_the_power_law_vanishes_at_the_antipode_with_finite_gradients():
    loc, kappa = points(4, ()).requires_grad_(), torch.tensor([0.0, 2], requires_grad=True)
    log_prob = ts.PowerSpherical(loc, kappa).log_prob(-loc.detach())
    assert log_prob[0].isfinite()
    assert log_prob[1] == -math.inf
    assert all(grad.isfinite().all() for grad in torch.autograd.grad(log_prob.sum(), (loc, kappa)))


def test_a_faulty_subclass_is_told_why():
    class Empty(ts.RotationallySymmetric):
        pass

    class Undefined(ts.RotationallySymmetric):
        def unnormalized_log_density(self, p, q):
            return (q - p).log()

    loc = points(3, ())
    with pytest.raises(NotImplementedError, match="must define unnormalized_log_density"):
        Empty(loc).log_prob(loc)
    with pytest.raises(ValueError, match="log-density of Undefined is NaN"):
        Undefined(loc).log_prob(loc)
    with pytest.raises(ValueError, match="arg_constraints has no entry for width"):
        Empty(loc, width=2.0)
