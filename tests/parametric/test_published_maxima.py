"""The paper's two tables, from the default settings."""

import functools
import math

import numpy as np
import pytest
import torch
from scipy import optimize, special, stats

import torchsphere as ts

pytestmark = pytest.mark.usefixtures("data_folder")

# The maximum from an independent implementation, then p, AIC and BIC as the paper prints them.
TABLES = {
    ("ardo", "vmf"): (41.734, 3, -77.5, -67.0),
    ("ardo", "skew-vmf"): (52.949, 5, -95.9, -78.5),
    ("ardo", "scaled-vmf"): (61.286, 6, -110.6, -89.7),
    ("ardo", "isotropic-scaled-vmf"): (58.747, 4, -109.5, -95.6),
    ("ardo", "tangent-vmf"): (57.921, 5, -105.8, -88.5),
    ("ardo", "mobius-vmf"): (63.081, 6, -114.2, -93.3),
    ("ardo", "kent"): (45.759, 5, -81.5, -64.1),
    ("comets", "vmf"): (-759.005, 3, 1524.0, 1538.0),
    ("comets", "cauchy"): (-210.049, 3, 426.1, 440.1),
    ("comets", "poisson"): (-202.985, 3, 412.0, 426.0),
    ("comets", "isotropic-scaled-vmf"): (-162.293, 4, 332.6, 351.2),
}


@functools.cache
def fitted(name, model, rotation_seed=None):
    points = ts.datasets.load(name)
    if rotation_seed is not None:
        points = points @ torch.tensor(stats.special_ortho_group.rvs(3, random_state=rotation_seed))
    return ts.fit(points, model)


@pytest.mark.slow_if(lambda rotation_seed: rotation_seed is not None)
@pytest.mark.parametrize("rotation_seed", [None, 1, 2])
@pytest.mark.parametrize(("name", "model"), TABLES)
def test_a_row_of_the_tables(name, model, rotation_seed):
    height, count, aic, bic = TABLES[name, model]
    result = fitted(name, model, rotation_seed)
    assert result.converged
    assert result.log_likelihood == pytest.approx(height, abs=0.01)
    assert (result.n_parameters, round(result.aic, 1), round(result.bic, 1)) == (count, aic, bic)


def test_the_estimates_in_the_text():
    mobius = fitted("ardo", "mobius-vmf")
    rho = float(mobius.summaries["rho"])
    apart = math.degrees(math.acos(mobius.parameters["loc"] @ mobius.parameters["phi"] / rho))
    assert rho == pytest.approx(0.511, abs=1e-3)
    assert mobius.parameters["concentration"] == pytest.approx(5.554, abs=2e-3)
    assert apart == pytest.approx(71.6, abs=0.05)
    assert fitted("ardo", "kent").parameters["ovalness"] == pytest.approx(2.064, abs=1e-3)


def tangent_profile(points, loc, free_direction):
    """The tangent law's likelihood at `loc`. A point on `loc` takes the best tangent direction."""
    n, cosines = len(points), points @ loc
    across = (points - np.outer(cosines, loc))[~free_direction]
    resultant = np.linalg.norm((across / np.linalg.norm(across, axis=1)[:, None]).sum(0))
    resultant += free_direction.sum()

    def highest(function):
        return -optimize.minimize_scalar(lambda k: -function(k), bounds=(1e-6, 200)).fun

    return highest(
        lambda k: k * (cosines.sum() - n) + n * math.log(k / (2 * math.pi * -math.expm1(-2 * k)))
    ) + highest(lambda k: k * (resultant - n) - n * math.log(special.i0e(k)))


@pytest.mark.slow
def test_the_tangent_maximum_is_the_highest_limit_at_any_data_point():
    points = ts.datasets.load("ardo").numpy()
    limits = [tangent_profile(points, x, np.linalg.norm(points - x, axis=1) < 1e-9) for x in points]
    result = fitted("ardo", "tangent-vmf")
    assert result.log_likelihood == pytest.approx(max(limits), abs=1e-4)
    assert result.parameters["loc"].numpy() == pytest.approx(points[np.argmax(limits)], abs=1e-6)
    assert result.boundary == ("loc",)
    assert any("meets a data point" in note for note in result.notes)
