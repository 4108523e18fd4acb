import math

import numpy as np
import pytest
import torch
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import LogNorm, PowerNorm
from matplotlib.figure import Figure
from matplotlib.path import Path

import torchsphere as ts

LOC = torch.tensor([0.48, -0.6, 0.64], dtype=torch.float64)
NARROW = ts.VonMisesFisher(LOC, math.radians(0.025) ** -2)  # 95 % within 0.06° of the centre


def mass_of_image(ax):
    left, right, bottom, top = ax.images[0].get_extent()
    values = ax.images[0].get_array()
    return values.sum() * (right - left) * (top - bottom) / values.size


@pytest.mark.parametrize(
    ("law", "draw", "options"),
    [
        (ts.MobiusVonMisesFisher(LOC, 30.0, 0.3 * LOC.flip(0)), ts.plotting.hammer, {}),
        (ts.VonMisesFisher(LOC, 60.0), ts.plotting.stereonet, {}),
        (NARROW, ts.plotting.hammer, {"centre": LOC, "radius": 0.15}),
    ],
)
def test_contours_hold_their_mass(law, draw, options):
    given = Figure().add_subplot()
    torch.manual_seed(1)
    ax = draw(law, law.sample((20_000,)), ax=given, **options)
    assert ax is given
    *contours, scattered = ax.collections[:4]
    for lines, mass in zip(contours, (0.5, 0.9, 0.95), strict=True):
        (curve,) = lines.get_segments()
        inside = Path(curve).contains_points(scattered.get_offsets())
        assert inside.mean() == pytest.approx(mass, abs=0.012)
    assert mass_of_image(ax) == pytest.approx(1, abs=0.01)


def test_a_tenth_of_a_degree_shows_on_the_whole_sphere():
    ax = ts.plotting.hammer(NARROW)
    assert mass_of_image(ax) == pytest.approx(1, abs=0.02)
    place = ts.plotting.hammer(points=LOC).collections[0].get_offsets()[0]
    (key,) = ax.get_legend().get_texts()
    assert key.get_text() == "narrow peak, over 1 % of the mass"
    ax.get_legend().remove()
    canvas = FigureCanvasAgg(ax.figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())[::-1].astype(int)
    rows, columns = np.nonzero(pixels[..., 2] - pixels[..., 0] > 60)  # blue
    distances = np.linalg.norm(np.stack([columns, rows], 1) - ax.transData.transform(place), axis=1)
    assert len(distances) > 50
    assert distances.min() < 3
    assert distances.max() < 16


def test_the_scale_follows_the_range_unless_it_is_named():
    assert isinstance(ts.plotting.hammer(ts.VonMisesFisher(LOC, 5.0)).images[0].norm, PowerNorm)
    heavy = ts.PoissonKernel(LOC, 0.95)
    assert isinstance(ts.plotting.hammer(heavy).images[0].norm, LogNorm)
    assert ts.plotting.hammer(heavy, scale="sqrt").images[0].norm.gamma == 0.5


def test_the_uniform_law_has_no_contours_and_is_not_drawn_as_a_peak():
    ax = ts.plotting.hammer(ts.SphericalUniform(3))
    assert not ax.collections
    assert 0.2 < ax.images[0].norm(1 / (4 * math.pi)) < 0.8


def test_parallels_are_told_from_meridians_on_an_oblique_map():
    ax = ts.plotting.hammer(points=LOC, centre=LOC, coordinates="ra-dec")
    labels = [text.get_text() for text in ax.texts]
    assert {"60°", "+60°"} <= set(labels)
    assert len(set(labels)) == len(labels)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"distribution": ts.SphericalUniform(4)}, "for dim 3, but the model has dim 4"),
        ({"distribution": ts.VonMisesFisher(LOC, torch.ones(2).double())}, "not a batch"),
        ({"distribution": NARROW, "scale": "cube"}, "unknown scale"),
        ({"distribution": NARROW, "contours": [95]}, "between 0 and 1"),
        ({"points": [[10.0, 20.0]]}, r"shape \(n, 3\)"),
        ({"points": [[math.nan, 0.0, 1.0]]}, "points"),
        ({"radius": 100}, "radius"),
        ({"coordinates": "angle"}, "unknown coordinates"),
    ],
)
def test_bad_arguments(options, message):
    with pytest.raises(ValueError, match=message):
        ts.plotting.hammer(**options)


@pytest.mark.parametrize(
    "make",
    [
        lambda: ts.MixtureHead(3, 2, components=2),
        lambda: ts.MixtureHead(4, 2, components=2, symmetry="D2"),
        lambda: ts.ProductFlow([2, "real"], context=2),
    ],
    ids=["map", "poles", "marginals"],
)
def test_a_batch_of_one_is_drawn_as_its_member(make):
    head, features = make().eval(), torch.randn(1, 2)
    figures = [ts.plotting.density_figure(head(c), detail=0) for c in (features, features[0])]
    batched, alone = (FigureCanvasAgg(f).print_to_buffer() for f in figures)
    assert hash(batched) == hash(alone)
