import math

import numpy as np
import pytest
import torch

import torchsphere as ts

AXIS = torch.tensor([0.36, 0.48, 0.8])


def maps_of(figure):
    return [ax for ax in figure.axes if ax.images]


def test_a_sharp_event_gets_a_close_up_with_its_true_region_and_the_truth():
    spread = math.radians(0.1)
    truth = torch.nn.functional.normalize(AXIS + 3 * spread * torch.tensor([0.8, -0.6, 0]), dim=0)
    law = ts.VonMisesFisher(AXIS, spread**-2)
    figure = ts.plotting.event_figure(law, truth, coordinates="ra-dec", levels=[0.9])
    _, close = maps_of(figure)
    (outline,) = close.collections[0].get_segments()
    radii = np.linalg.norm(outline - (outline.min(0) + outline.max(0)) / 2, axis=1)
    np.testing.assert_allclose(radii, spread * math.sqrt(2 * math.log(10)), rtol=0.02)
    assert 3 * spread < close.get_xlim()[1] < 4.5 * spread
    (star,) = (line for line in close.lines if line.get_marker() == "*")
    assert np.linalg.norm(star.get_xydata()) == pytest.approx(3 * spread, rel=0.05)
    assert float(star.get_label().split()[-2]) == pytest.approx(100 - 100 * math.exp(-4.5), abs=0.3)
    assert float(figure.get_suptitle().split()[-2]) == pytest.approx(0.1447, abs=0.006)


@pytest.mark.parametrize(
    ("law", "close_ups"), [(ts.Watson(AXIS, 300.0), 2), (ts.VonMisesFisher(AXIS, 1.0), 0)]
)
def test_each_distant_part_gets_a_close_up_and_a_wide_region_none(law, close_ups):
    assert len(maps_of(ts.plotting.event_figure(law))) == 1 + close_ups


def test_the_coverage_of_regions_that_are_too_small():
    levels = np.sqrt((np.arange(1000) + 0.5) / 1000)
    ax = ts.plotting.coverage({"sharp": torch.from_numpy(levels)})
    nominal, covered = ax.lines[-1].get_data()
    np.testing.assert_allclose(covered, nominal**2, atol=1e-3)
    band = ax.collections[0].get_paths()[0].vertices
    assert np.abs(band[:, 1] - band[:, 0]).max() == pytest.approx(1.358 / 1000**0.5, rel=1e-3)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: ts.plotting.coverage([0.5, math.nan]), "one is nan"),
        (lambda: ts.plotting.coverage([90]), "one is 90"),
        (lambda: ts.plotting.coverage([]), "no levels"),
        (lambda: ts.plotting.event_figure(ts.ProductFlow([2, "real"])), "marginal"),
        (lambda: ts.plotting.event_figure(ts.SphericalUniform(3), levels=[90]), "between 0 and 1"),
        (lambda: ts.plotting.event_figure(ts.SphericalUniform(3), torch.eye(3)), "one unit vector"),
    ],
)
def test_mistakes_are_named(draw, message):
    with pytest.raises(ts.InputError, match=message):
        draw()
