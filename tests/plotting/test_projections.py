import math

import numpy as np
import pytest

import torchsphere as ts
from torchsphere.plotting.conventions import convention_of
from torchsphere.plotting.projections import Projection

CENTRE = np.array([0.48, -0.6, 0.64])
PROJECTIONS = [
    Projection.hammer(CENTRE, convention_of("lat-lon")),
    Projection.hammer(np.array([0.0, 0, 1]), convention_of("ra-dec")),
    Projection.stereonet(1, convention_of("dec-inc")),
    Projection.stereonet(-1, convention_of("dec-inc")),
]


@pytest.mark.parametrize("projection", PROJECTIONS)
def test_a_projection_keeps_areas_and_is_inverted(projection):
    page = np.random.default_rng(0).uniform(-1, 1, (500, 2)) * projection.half_size
    page = page[projection.shows(page, margin=-0.01)]
    right, up = (
        (projection.to_sphere(page + step) - projection.to_sphere(page - step)) / 2e-6
        for step in 1e-6 * np.eye(2)
    )
    assert np.linalg.norm(np.cross(right, up), axis=1) == pytest.approx(1, abs=1e-6)
    assert projection.to_page(projection.to_sphere(page)) == pytest.approx(page, abs=1e-9)
    assert projection.to_page(projection.frame[0]) == pytest.approx(0, abs=1e-12)


@pytest.mark.parametrize(("coordinates", "east"), [("lat-lon", 1), ("ra-dec", -1)])
def test_hammers_formula_with_the_sky_mirrored(coordinates, east):
    lat, lon = math.radians(40), math.radians(130)
    point = [math.cos(lat) * math.cos(lon), math.cos(lat) * math.sin(lon), math.sin(lat)]
    stretch = math.sqrt(2 / (1 + math.cos(lat) * math.cos(lon / 2)))
    expected = [east * 2 * math.cos(lat) * math.sin(lon / 2) * stretch, math.sin(lat) * stretch]
    ax = ts.plotting.hammer(points=point, coordinates=coordinates)
    assert ax.collections[0].get_offsets()[0].tolist() == pytest.approx(expected)


@pytest.mark.parametrize("hemisphere", ["lower", "upper"])
def test_the_net_has_north_up_east_right_and_upward_points_open(hemisphere):
    points = ts.read_directions(np.array([[0.0, 30], [90, 60], [180, -30]]), "dec-inc")
    ax = ts.plotting.stereonet(points=points, hemisphere=hemisphere)
    filled, hollow = ax.collections
    shallow, steep = (2 * math.sin(math.radians(90 - inc) / 2) for inc in (30, 60))
    np.testing.assert_allclose(filled.get_offsets(), [[0, shallow], [steep, 0]], atol=1e-12)
    np.testing.assert_allclose(hollow.get_offsets(), [[0, -shallow]], atol=1e-12)
    assert filled.get_facecolor().tolist() == hollow.get_edgecolor().tolist() == [[0, 0, 0, 1]]
    assert hollow.get_facecolor().tolist() == [[1, 1, 1, 1]]
    assert (filled.get_label(), hollow.get_label()) == ("lower hemisphere", "upper hemisphere")
