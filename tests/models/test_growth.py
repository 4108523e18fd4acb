import pytest
import torch
from torch.testing import assert_close

import torchsphere as ts
from tests.models.checks import integral, random_directions, shaken
from torchsphere.models.flows.growth import grow


def test_bumps_land_on_repeated_points_and_keep_the_resolution():
    sites, flow = random_directions(40, 3), shaken(ts.SphereFlow(3, 3), 0.2)
    grow(flow, sites.repeat(2, 1), sites, rounds=1, resolution=0.05)
    assert flow.architecture()["layers"] == [{"bump": 40}, {"spline": 3}]
    law = flow()
    # A Cauchy kernel of this width, with its share of all the mass, peaks here.
    peak = torch.tensor(4 / 0.05**2 / 40 / (4 * torch.pi)).log()
    assert peak - 1 < law.log_prob(sites).mean() < peak + 0.5
    assert integral(law, 800) == pytest.approx(1, abs=1e-5)
    x = law.sample((100,))
    assert_close(flow.transform()(flow.transform().inv(x)), x)


def test_nothing_grows_on_data_that_are_already_uniform():
    flow = ts.SphereFlow(3, 2).double()
    grow(flow, random_directions(500, 3), random_directions(2000, 3), rounds=3, resolution=1e-4)
    assert flow.architecture()["layers"] == [{"spline": 2}]
