import math

import numpy as np
import pytest
import torch

import torchsphere as ts

Z, X = torch.tensor([0.0, 0, 1]), torch.tensor([1.0, 0, 0])
CIRCLE = torch.tensor([0.0, 1])


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: ts.VonMisesFisher(2 * Z, 1.0), "loc must be a unit vector, but has norm 2"),
        (lambda: ts.VonMisesFisher(math.nan * Z, 1.0), "has norm nan"),
        (lambda: ts.VonMisesFisher(Z, -1.0), "concentration must .* but is -1"),
        (lambda: ts.VonMisesFisher(Z, math.inf), "concentration must be finite"),
        (lambda: ts.VonMisesFisher(torch.ones(1), 1.0), "length 2 or more"),
        (lambda: ts.VonMisesFisher(torch.eye(3), torch.ones(2)), "do not broadcast"),
        (lambda: ts.SphericalCauchy(Z, 1.0), "rho must .* but is 1"),
        (lambda: ts.PoissonKernel(Z, 1.0), "r must .* but is 1"),
        (lambda: ts.SphericalCardioid(Z, 1.2), "gamma must"),
        (lambda: ts.SphericalCardioid(Z, 0.2, order=1.5), "order must be an integer"),
        (lambda: ts.AngularCentralGaussian(Z, 0.0), "scale must"),
        (lambda: ts.Watson(Z, math.nan), "concentration must be finite"),
        (lambda: ts.Bingham(torch.eye(5)), "needs dim 2, 3 or 4, not 5"),
        (lambda: ts.Bingham(Z), r"matrix must have shape \(..., 3, 3\)"),
        (lambda: ts.Bingham(math.inf * torch.ones(3, 3)), "matrix must be finite"),
        (lambda: ts.SphericalUniform(1), "must be an integer ≥ 2"),
        (lambda: ts.SphericalUniform(3).projected_icdf(-0.1), "u must"),
        (lambda: ts.SphericalUniform(3).log_prob([0, 0, 1]), "must be a tensor"),
        (lambda: ts.MobiusVonMisesFisher(Z, 1.0, X), "phi must have norm below 1"),
        (lambda: ts.MobiusVonMisesFisher(Z, 1.0, CIRCLE / 2), r"phi must have shape \(..., 3\)"),
        (lambda: ts.MobiusVonMisesFisher(Z, 1.0, 0.5), r"phi must have shape \(..., 3\)"),
        (lambda: ts.IsotropicScaledVonMisesFisher(Z, 1.0, 2.0, 3 * X), "axis must be a unit"),
        (lambda: ts.TransportedVonMisesFisher(Z, 1.0, ts.SphericalUniform(4)), "does not fit"),
        (lambda: ts.Kent(CIRCLE, 1.0, 1.0, CIRCLE), "needs dim 3"),
        (lambda: ts.Kent(Z, 1.0, 1.0, -Z), "parallel to loc"),
        (lambda: ts.TangentVonMisesFisher(CIRCLE, 1.0, CIRCLE), "needs dim 3 or more"),
        (lambda: ts.ScaledVonMisesFisher(Z, 1.0, -torch.eye(3)), "scaling must .*PositiveDefinite"),
        (lambda: ts.ConformalMap(2 * Z), "norm below 1, but has norm 2"),
        (lambda: ts.Rotation(2 * torch.eye(3)), "Orthogonal"),
        (lambda: ts.NormalizedScaling(torch.ones(3, 3)), "Invertible"),
        (lambda: ts.NormalizedScaling(torch.ones(2, 3)), r"shape \(..., 3, 3\)"),
        (lambda: ts.MobiusTransport(ts.Kent(Z, 1.0, 1.0, X)), "rotationally symmetric"),
        (
            lambda: ts.TransportedDistribution(ts.SphericalUniform(3), [ts.SphericalUniform(3)]),
            "through MobiusTransport",
        ),
    ],
)
def test_a_mistake_is_named(build, message):
    with pytest.raises(ts.InputError, match=message):
        build()


@pytest.mark.parametrize(
    ("loc", "concentration", "dtype"),
    [
        ([0, 0, 1], 2, torch.float32),
        (np.array([0.0, 0, 1]), np.float64(2), torch.float64),
        (Z, np.int64(2), torch.float32),
        (Z.double(), torch.tensor(2.0), torch.float64),
        (Z, torch.tensor([2.0]).double(), torch.float64),
    ],
)
def test_numbers_lists_and_arrays_are_parameters(loc, concentration, dtype):
    law = ts.VonMisesFisher(loc, concentration)
    assert law.loc.dtype == law.concentration.dtype == law.sample().dtype == dtype
    assert math.isclose(law.log_prob(X), math.log(2 / (4 * math.pi * math.sinh(2))), rel_tol=1e-6)


def test_a_base_without_rsample():
    law = ts.TransportedDistribution(ts.SkewVonMisesFisher(Z, 1.0, X), ts.ConformalMap(X / 2))
    assert not law.has_rsample
    assert law.log_prob(law.sample((4,))).shape == (4,)
    with pytest.raises(NotImplementedError, match="SkewVonMisesFisher, has no rsample"):
        law.rsample()


def test_the_conformal_map_is_smooth_through_zero():
    x = ts.SphericalUniform(3).sample()
    jacobian = torch.func.jacrev(lambda phi: ts.ConformalMap(phi)(x))(torch.zeros(3))
    torch.testing.assert_close(jacobian, 2 * (torch.eye(3) - torch.outer(x, x)))
