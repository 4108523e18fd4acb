"""The mean and its cone, and axes on one hemisphere."""

import math

import numpy as np
import pytest
import torch

import torchsphere as ts
from torchsphere.plotting import density_figure, stereonet

FIVE = np.array([[0.0, 50], [5, 45], [355, 55], [8, 52], [352, 48]])


def lines(ax, start):
    return [line for line in ax.lines if line.get_label().startswith(start)]


def on_lower_hemisphere(line):
    east, north = line.get_xydata()[np.isfinite(line.get_xydata()).all(1)].T
    square = east**2 + north**2
    shrink = np.sqrt(1 - square / 4)
    return np.stack([north * shrink, east * shrink, 1 - square / 2], -1)


@pytest.mark.parametrize("fitted", [False, True])
def test_the_cone_is_fishers(fitted):
    points = ts.read_directions(FIVE, "dec-inc").double()
    length = float(points.sum(0).norm())
    mean = points.sum(0).numpy() / length
    cosine = 1 - (5 - length) / length * (20 ** (1 / 4) - 1)
    ax = stereonet(ts.fit(points, "vmf") if fitted else None, points)
    (mark,) = lines(ax, "mean of the fit" if fitted else "Fisher mean")
    (cone,) = lines(ax, f"95 % confidence cone, α95 = {math.degrees(math.acos(cosine)):.1f}°")
    assert on_lower_hemisphere(mark)[0] == pytest.approx(mean, abs=1e-6)
    assert on_lower_hemisphere(cone) @ mean == pytest.approx(cosine, abs=1e-6)


def test_an_upward_mean_is_open_and_its_cone_dashed():
    ax = stereonet(points=ts.read_directions(FIVE * [1, -1], "dec-inc"))
    assert lines(ax, "Fisher mean")[0].get_markerfacecolor() == "white"
    assert lines(ax, "95 %")[0].is_dashed()


def test_two_polarities_have_no_mean():
    points = ts.read_directions(FIVE, "dec-inc")
    ax = stereonet(points=torch.cat([points, -points[:3]]))
    assert not lines(ax, "Fisher mean") + lines(ax, "95 %")


def test_axes_fall_on_one_net_whose_density_is_in_multiples_of_the_uniform():
    law = ts.VonMisesFisher(torch.tensor([0.0, 0.8, -0.6], dtype=torch.float64), 8.0)
    points = law.sample((40,))
    net, _ = density_figure(law, points, coordinates="trend-plunge", detail=0).axes
    assert net.images[0].get_array().max() == pytest.approx(8, rel=0.01)
    down = (points * points[:, 2:].sign()).numpy()
    places = down[:, [1, 0]] * np.sqrt(2 / (1 + down[:, 2:]))
    np.testing.assert_allclose(net.collections[-1].get_offsets(), places, atol=1e-12)
    assert on_lower_hemisphere(*lines(net, "principal axis"))[0] @ [0, -0.8, 0.6] > 0.97


def test_a_girdle_is_marked_by_its_pole():
    dips = np.stack([np.repeat([90.0, 270.0], 9), np.tile(np.arange(5.0, 90, 10), 2)], -1)
    ax = stereonet(points=ts.read_directions(dips, "trend-plunge"), coordinates="trend-plunge")
    assert abs(on_lower_hemisphere(*lines(ax, "pole to the girdle"))[0, 0]) == pytest.approx(1)
