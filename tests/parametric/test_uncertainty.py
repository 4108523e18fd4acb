"""Standard errors and cones against closed forms, another parametrization and simulation."""

import math

import numpy as np
import pytest
import torch
from scipy import stats

import torchsphere as ts
from torchsphere.parametric.uncertainty import cone_half_angle


def test_von_mises_fisher_in_closed_form(points):
    result, n = ts.fit(points, "vmf"), len(points)
    loc, kappa = stats.vonmises_fisher.fit(points.numpy())
    resultant = float(points.mean(0).norm())
    assert result.parameters["loc"].numpy() == pytest.approx(loc, abs=1e-6)
    assert result.parameters["concentration"] == pytest.approx(kappa, rel=1e-4)
    error = (n * (1 - resultant**2 - 2 * resultant / kappa)) ** -0.5
    assert result.standard_errors["concentration"] == pytest.approx(error, rel=1e-3)
    # The α95 of Fisher (1953), which the cone approaches as n grows.
    alpha = math.acos(1 - (1 - resultant) / resultant * (20 ** (1 / (n - 1)) - 1))
    assert result.confidence_cone() == pytest.approx(math.degrees(alpha), rel=0.01)


def test_mobius_against_the_hessian_in_its_natural_parameters():
    identity = torch.eye(3, dtype=torch.float64)
    points = ts.MobiusVonMisesFisher(identity[0], 6.0, 0.5 * identity[1]).sample((400,))
    result = ts.fit(points, "mobius-vmf")

    def loss(theta):
        kappa = theta[:3].norm()
        return -ts.MobiusVonMisesFisher(theta[:3] / kappa, kappa, theta[3:]).log_prob(points).sum()

    loc, kappa, phi = result.parameters.values()
    hessian = torch.autograd.functional.hessian(loss, torch.cat([kappa * loc, phi]))
    covariance, axis = hessian.inverse(), phi / phi.norm()
    across = (identity - torch.outer(loc, loc)) / kappa
    variances = {
        "loc": (across @ covariance[:3, :3] @ across).diagonal(),
        "concentration": loc @ covariance[:3, :3] @ loc,
        "phi": covariance.diagonal()[3:],
        "rho": axis @ covariance[3:, 3:] @ axis,
    }
    expected = {name: value.sqrt() for name, value in variances.items()}
    torch.testing.assert_close(result.standard_errors, expected, rtol=5e-3, atol=0)


def test_many_parameters_take_their_errors_from_simulated_information():
    dim, n, kappa = 128, 300, 200.0
    points = ts.VonMisesFisher(torch.eye(dim, dtype=torch.float64)[0], kappa).sample((n,))
    result = ts.fit(points, "vmf")
    variance = 1 / (n * result.parameters["concentration"] * points.mean(0).norm())
    cone = math.degrees(math.sqrt(stats.chi2.ppf(0.95, dim - 1) * variance))
    assert result.confidence_cone() == pytest.approx(cone, rel=0.02)


@pytest.mark.parametrize("variances", [[1.0], [1, 1], [1, 0.1], [1, 0.5, 0.2, 0.01]])
@pytest.mark.parametrize("level", [0.9, 0.95, 0.99])
def test_the_cone_holds_its_share_of_a_normal_law(variances, level):
    variances = 1e-4 * np.array(variances)
    draws = np.random.default_rng(0).normal(size=(200_000, len(variances))) * variances**0.5
    inside = np.linalg.norm(draws, axis=1) < cone_half_angle(torch.tensor(variances), level)
    assert inside.mean() == pytest.approx(level, abs=0.004)


@pytest.mark.slow
def test_points_beside_loc_do_not_shrink_the_cone_of_the_tangent_law():
    identity = torch.eye(3, dtype=torch.float64)
    points = ts.TangentVonMisesFisher(identity[0], 6.0, identity[1]).sample((400,))
    plain = ts.fit(points, "tangent-vmf")
    # Two more points, a twentieth of a degree away, have scores in the thousands.
    loc, tangent = plain.parameters["loc"], plain.parameters["tangent"]
    ways = torch.stack([tangent + side * torch.linalg.cross(loc, tangent) / 3 for side in (1, -1)])
    near = torch.nn.functional.normalize(loc + 1e-3 * ways, dim=-1)
    crowded = ts.fit(torch.cat([points, near]), "tangent-vmf")
    assert crowded.confidence_cone() == pytest.approx(plain.confidence_cone(), rel=0.1)


def test_a_level_in_percent_is_refused(points):
    with pytest.raises(ts.InputError, match="between 0 and 1"):
        ts.fit(points, "vmf").confidence_cone(95)
