"""The circle, the projected cdf and the learning curve."""

import math

import numpy as np
import pytest
import torch
from scipy import stats

import torchsphere as ts


def line(ax, label):
    return next(curve for curve in ax.lines if curve.get_label() == label).get_xydata().T


@pytest.mark.parametrize("kappa", [3.0, math.radians(0.025) ** -2])
def test_the_height_above_the_circle_is_the_root_of_the_density(kappa):
    law = ts.VonMisesFisher(torch.tensor([math.cos(1), math.sin(1)], dtype=torch.float64), kappa)
    x, y = line(ts.plotting.circle(law, law.sample((20,)), scale="sqrt"), "density")
    expected = np.exp(kappa * (np.cos(np.arctan2(y, x) - 1) - 1) / 2)
    assert np.hypot(x, y) - 1 == pytest.approx(expected, abs=1e-3)
    assert np.hypot(x, y).max() == pytest.approx(2)


def test_the_projected_cdf_and_its_bands():
    loc = torch.tensor([0.6, 0.0, 0.8], dtype=torch.float64)
    law = ts.VonMisesFisher(loc, 8.0)
    points = law.sample((300,))
    ax = ts.plotting.projected_cdf({"vMF": law}, points, axis=loc)

    angles, shares = line(ax, "vMF")
    exact = np.expm1(8 * (np.cos(np.radians(angles)) - 1)) / np.expm1(-16)
    assert shares == pytest.approx(exact, abs=0.003)
    angles, shares = line(ax, "data")
    assert angles[1:301] == pytest.approx(np.sort(np.degrees((points @ loc).acos().numpy())))
    assert shares[1:301] == pytest.approx(np.arange(1, 301) / 300)

    wilson = stats.binomtest(100, 300).proportion_ci(method="wilson")
    assert line(ax, "95 % pointwise band")[1, 100] == pytest.approx(wilson.low)
    assert line(ax, "_upper")[1, 100] == pytest.approx(wilson.high)
    band = ax.collections[0].get_paths()[0].vertices
    reach = stats.kstwobign.ppf(0.95) / math.sqrt(300)
    assert band[band[:, 0] == 0, 1].max() == pytest.approx(reach, rel=1e-3)


def test_the_projected_cdf_refuses_a_law_of_another_dimension():
    with pytest.raises(ts.InputError, match="dim 3, but a distribution has dim 4"):
        ts.plotting.projected_cdf(ts.SphericalUniform(4), torch.eye(3))


def test_the_learning_curve_marks_the_lowest_validation_loss():
    ax = ts.plotting.learning_curve([0, 10, 20, 30], [3, 2, 1, 0], [3, None, 1.5, 2])
    assert line(ax, "validation").tolist() == [[0, 20, 30], [3, 1.5, 2]]
    assert line(ax, "lowest: 1.5 at step 20").tolist() == [[20], [1.5]]


@pytest.mark.parametrize(("coordinates", "page_degrees"), [("bearing", 60), ("angle", 30)])
def test_bearings_run_clockwise_from_the_top(coordinates, page_degrees):
    point = ts.read_directions(np.array([[30.0]]), coordinates).double()
    ax = ts.plotting.circle(ts.VonMisesFisher(point[0], 5.0), point, coordinates=coordinates)
    x, y = line(ax, "density")
    peak, tick = np.hypot(x, y).argmax(), ax.collections[0].get_segments()[0][0]
    found = np.degrees([math.atan2(y[peak], x[peak]), math.atan2(tick[1], tick[0])])
    assert found == pytest.approx(page_degrees, abs=0.2)


def test_a_histogram_that_is_taller_than_the_density_sets_the_scale():
    east = torch.tensor([1.0, 0.0], dtype=torch.float64)
    points = ts.VonMisesFisher(east, 50.0).sample((500,))
    ax = ts.plotting.circle(ts.VonMisesFisher(east, 1.0), points, scale="linear")
    histogram, density = (np.hypot(*patch.get_xy().T).max() - 1 for patch in ax.patches[:2])
    assert histogram == pytest.approx(1)
    assert density == pytest.approx(
        math.e / (math.tau * np.i0(1)) / (50 / math.tau) ** 0.5, rel=0.2
    )
