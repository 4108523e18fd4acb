import io
import math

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
