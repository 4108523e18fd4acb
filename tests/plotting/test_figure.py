import io
import math

import numpy as np
import pytest
import torch

import torchsphere as ts
from torchsphere.plotting import density_figure

LOC = torch.tensor([0.48, -0.6, 0.64], dtype=torch.float64)


def titles(figure):
    figure.savefig(io.BytesIO(), dpi=30)
    return [ax.get_title() for ax in figure.axes if ax.get_title()]


def test_a_narrow_fit_gets_a_close_up():
    points = ts.VonMisesFisher(LOC, math.radians(0.025) ** -2).sample((50,))
    figure = density_figure(ts.fit(points, "vmf"), points, coordinates="lat-lon")
    assert titles(figure) == ["close-up"]
    assert 0.05 < math.degrees(figure.axes[1].get_xlim()[1]) < 0.2
    assert all(label.get_text().endswith("°N") for label in figure.axes[1].get_yticklabels())


def test_both_polarities_get_a_net_each_and_every_point_is_drawn_once():
    law = ts.AngularCentralGaussian(LOC, 0.2)
    points = law.sample((100,))
    figure = density_figure(law, points, coordinates="dec-inc")
    assert titles(figure) == ["lower hemisphere, equal area", "upper hemisphere, equal area"]
    counts = [len(ax.collections[-1].get_offsets()) for ax in figure.axes[:2]]
    assert counts == [(points[:, 2] > 0).sum(), (points[:, 2] < 0).sum()]


def test_a_flow_with_many_points_shows_them_apart():
    flow = ts.SphereFlow(3, layers=2)
    figure = density_figure(flow, flow().sample((1500,)))
    assert titles(figure) == ["density", "1,500 points"]
    assert figure.axes[0].images[0].get_array().mean() == pytest.approx(1 / (4 * math.pi), rel=0.02)


@pytest.mark.parametrize(("dim", "panels"), [(2, 1), (4, 3), (10, 3)])
def test_other_dimensions(dim, panels):
    law = ts.VonMisesFisher(torch.eye(dim)[0], 10.0)
    state = torch.get_rng_state()
    figure = density_figure(law, torch.eye(dim))
    assert torch.equal(torch.get_rng_state(), state)
    assert (titles(figure), len(figure.axes)) == ([], panels)
    with pytest.raises(ts.InputError, match=f"cannot show dim {dim}"):
        density_figure(law, projection="hammer")


@pytest.mark.parametrize(("longitude", "place"), [(180, 0), (20, 0.35)])
def test_the_edge_of_the_map_avoids_the_data(longitude, place):
    point = ts.read_directions(np.array([[0.0, longitude]]), "lat-lon").double()
    figure = density_figure(ts.VonMisesFisher(point[0], 8.0), point, detail=0)
    assert figure.axes[0].collections[-1].get_offsets()[0, 0] == pytest.approx(place, abs=0.01)


def test_a_galactic_map_runs_leftwards_about_its_centre():
    points = ts.read_directions(np.array([[200.0, 0], [230, 0]]), "galactic")
    law = ts.SphericalUniform(3)
    ax = density_figure(law, points, coordinates="galactic", centre=(200, 0), detail=0).axes[0]
    (middle, _), (further, _) = ax.collections[-1].get_offsets()
    assert (middle, further) == pytest.approx((0, -0.52), abs=0.01)
    assert not any("W" in text.get_text() for text in ax.texts)


def test_crowded_points_are_counted_on_the_scale_of_the_density():
    law = ts.VonMisesFisher(LOC, 30.0)
    figure = density_figure(law, law.sample((60_000,)), centre=LOC, radius=10, detail=0)
    density, counts = (ax.images[0] for ax in figure.axes[:2])
    assert counts.norm is density.norm
    assert counts.get_array().filled(0).mean() == pytest.approx(
        density.get_array().mean(), rel=0.02
    )


class Ripples(ts.SphericalUniform):
    """Waves of 2° that change the density by a fifth, as the pattern of a grid might."""

    def log_prob(self, value):
        return super().log_prob(value) + torch.log1p(0.2 * torch.sin(180 * value[..., 2]))


def test_fine_structure_is_resolved():
    image = ts.plotting.hammer(Ripples(3), contours=()).images[0].get_array()
    meridian = 4 * math.pi * image[:, image.shape[1] // 2].filled()
    up = (np.arange(len(meridian)) + 0.5) / len(meridian) * 2 * math.sqrt(2) - math.sqrt(2)
    assert meridian == pytest.approx(1 + 0.2 * np.sin(180 * up * np.sqrt(1 - up**2 / 4)), abs=0.04)
