import math
import sys

import numpy as np
import pytest
import torch
from scipy import stats
from torch.distributions import Exponential

import torchsphere as ts
from torchsphere.models.mixtures.law import Mixture

pytest.importorskip("astropy_healpix", reason="needs the skymap extra")
healpy = pytest.importorskip("healpy", reason="needs healpy, from the test extra")
fits = pytest.importorskip("astropy.io.fits")
maps = pytest.importorskip("experiments.heads.sky_maps")


@pytest.fixture
def path(tmp_path):
    return tmp_path / "event.fits"


@pytest.mark.parametrize(("case", "degrees"), [(maps.blob, 0.1), (maps.blob, 8), (maps.ring, 0.1)])
def test_healpy_finds_the_mass_and_the_true_area(case, degrees, path):
    law, true_area = case(degrees)
    told = ts.write_skymap(law, path)
    mass, area = maps.mass_and_area(path)
    assert mass == pytest.approx(1, abs=1e-3)
    assert told == pytest.approx(mass)
    assert area == pytest.approx(true_area, rel=0.03)


def test_the_pixels_tile_the_sky_and_keep_a_faint_sharp_peak_in_its_place(path):
    peak = ts.VonMisesFisher(maps.AXIS.double(), 1e8)
    wide = ts.VonMisesFisher(-maps.AXIS.double(), 3.0)
    ts.write_skymap(Mixture([peak, wide], torch.tensor([0.01, 0.99]).double().log()), path)
    nside, index, density = maps.read_back(path)
    size = (nside.max() // nside) ** 2
    starts, ends = np.sort(index * size), np.sort((index + 1) * size)
    assert [*starts, 12 * nside.max() ** 2] == [0, *ends]
    near = maps.AXIS.numpy() @ np.array(healpy.pix2vec(nside, index, nest=True)) > math.cos(0.002)
    assert density[near] @ healpy.nside2pixarea(nside[near]) == pytest.approx(0.01, rel=0.005)


def test_a_largest_order_keeps_the_mass_of_a_peak_smaller_than_its_pixel(tmp_path):
    path = tmp_path / "event.fits.gz"
    ts.write_skymap(maps.blob(0.01)[0], path, max_order=5)
    assert path.read_bytes().startswith(b"\x1f\x8b")
    nside, index, density = maps.read_back(path)
    masses = density * healpy.nside2pixarea(nside)
    assert (nside.max(), healpy.nside2pixarea(nside).sum()) == (32, pytest.approx(4 * math.pi))
    assert masses.max() == pytest.approx(1, abs=1e-3)
    assert index[masses.argmax()] == healpy.vec2pix(32, *maps.AXIS.tolist(), nest=True)


def moments_by_quadrature(pixels):
    """The mass, mean and spread that each pixel's three columns describe."""
    r = np.linspace(0, 3000, 3001)[:, None]
    p = pixels["DISTNORM"] * r**2 * stats.norm.pdf(r, pixels["DISTMU"], pixels["DISTSIGMA"])
    mean = (r * p).sum(0)
    return p.sum(0), mean, np.sqrt(((r - mean) ** 2 * p).sum(0))


def test_each_pixel_has_the_mean_and_spread_of_its_distance(path):
    joint = maps.position(degrees=20)
    ts.write_skymap(joint, path, max_order=2)
    pixels, header = fits.getdata(path, header=True)
    mass, mean, spread = moments_by_quadrature(pixels)
    assert mass == pytest.approx(1, abs=1e-4)
    with torch.no_grad():
        direction, distance = (x.numpy() for x in joint.support.split(joint.sample((100_000,))))
    homes = healpy.vec2pix(4, *direction.T, nest=True)
    full = np.argsort(-np.bincount(homes))[:6]
    assert np.ptp(mean[full]) > 0.1 * mean[full].mean()
    assert mean[full] == pytest.approx([distance[homes == k].mean() for k in full], rel=0.01)
    assert spread[full] == pytest.approx([distance[homes == k].std() for k in full], rel=0.04)
    stated = header["DISTMEAN"], header["DISTSTD"]
    assert stated == pytest.approx((distance.mean(), distance.std()), rel=0.01)


def test_a_spread_that_the_columns_cannot_hold_is_told(path):
    prior = ts.IndependentProduct([ts.SphericalUniform(3), Exponential(0.01)])
    with pytest.warns(UserWarning, match="understate the spread"):
        ts.write_skymap(prior, path, max_order=0)
    assert moments_by_quadrature(fits.getdata(path))[1] == pytest.approx(100, rel=1e-3)


def test_the_header(path):
    ts.write_skymap(ts.SphericalUniform(3), path, coordinates="galactic", header={"OBJECT": "A"})
    with fits.open(path) as file:
        file.verify("exception")
        keys = ["PIXTYPE", "ORDERING", "COORDSYS", "MOCORDER", "INDXSCHM", "TUNIT2", "OBJECT"]
        found = [file[1].header[key] for key in keys]
    assert found == ["HEALPIX", "NUNIQ", "G", 5, "EXPLICIT", "sr-1", "A"]


def test_a_wrong_mass_is_told_and_not_rescaled(path):
    class Halved(ts.SphericalUniform):
        def log_prob(self, value):
            return super().log_prob(value) - math.log(2)

    with pytest.warns(UserWarning, match="mass of 0.5000"):
        ts.write_skymap(Halved(3), path)
    assert maps.mass_and_area(path)[0] == pytest.approx(0.5)


def test_a_failed_write_leaves_the_earlier_file(path, monkeypatch):
    def fail(table, file):
        file.write(b"half")
        raise OSError("disk full")

    path.write_text("earlier")
    monkeypatch.setattr(fits.BinTableHDU, "writeto", fail)
    with pytest.raises(OSError, match="disk full"):
        ts.write_skymap(ts.SphericalUniform(3), path)
    assert [file.read_text() for file in path.parent.iterdir()] == ["earlier"]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"law": ts.SphericalUniform(4)}, "one sphere of dim 3"),
        ({"law": ts.SphericalUniform(3).expand((2,))}, "not a batch"),
        ({"law": ts.ProductFlow([2, "real"])}, "one sphere of dim 3"),
        ({"law": ts.ProductFlow([3, ("real", -2, 1)], layers=[1, None])}, "no distance.*marginal"),
        ({"law": ts.ProductFlow([3, "real"], layers=[1, None], passes=2)}, "passes=1"),
        ({"max_order": 30}, "max_order must be"),
        ({"path": "event.csv"}, "end its name in .fits"),
        ({"coordinates": "lat-lon"}, "unknown coordinates"),
        ({"header": {"ordering": "RING"}}, "cannot be set"),
        ({"header": {"OBJECT": object()}}, "cannot hold OBJECT"),
    ],
)
def test_mistakes_are_named(changes, message, path):
    with pytest.raises(ts.InputError, match=message):
        ts.write_skymap(**{"law": ts.SphericalUniform(3), "path": path} | changes)
    assert not path.exists()


def test_a_missing_package_is_named(path, monkeypatch):
    monkeypatch.setitem(sys.modules, "astropy_healpix", None)
    with pytest.raises(ts.InputError, match="pip install astropy astropy-healpix"):
        ts.write_skymap(ts.SphericalUniform(3), path)


def test_a_batch_of_one_gives_the_map_of_its_member(path):
    head, tables = ts.ProductFlow([3, ("real", 1.0, 5.0)], context=2, layers=2), []
    for features in torch.ones(1, 2), torch.ones(2):
        ts.write_skymap(head(features), path, max_order=1)
        tables.append(fits.getdata(path, memmap=False).tolist())
    np.testing.assert_allclose(*tables, rtol=1e-4)
