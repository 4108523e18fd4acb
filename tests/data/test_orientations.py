"""Planes, lines, bearings, rotations and tori, against vectors worked out by hand."""

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

import torchsphere as ts
from tests.data.checks import assert_places, assert_same, read
from torchsphere.data.coordinates import column_names, from_vectors, is_axial, to_vectors
from torchsphere.data.options import COORDINATES, ROTATIONS

pytestmark = pytest.mark.filterwarnings("error")


def principal_axis(points):
    return np.linalg.eigh(points.T @ points).eigenvectors[:, -1]


@pytest.mark.parametrize(
    "text",
    [
        "strike,dip\n30,40\n",
        "Dip (°),Strike (RHR)\n40,030\n",
        "strike_angle,dip_angle\n30,40\n",
        "strike,dip\n30,40SE\n",
        "strike,dip\n210,40 se\n",
        "strike,dip\n210,40°E\n",
        "strike,dip\n210,40S\n",
        "strike,dip\nN30E,40ESE\n",
        "strike,dip\nS 30° W,40SE\n",
        "strike dip side\n210 40 SE\n",
        "dip_dir,strike,dip\nSE,210,40\n",
        "dip direction,dip\n120,40\n",
        "Dip,DipAzimuth\n40E,120\n",
        "strike,dip,dipdir\n210,40,120\n",
        "x,y,z,strike,dip\n5100,220,13,30,40\n",
    ],
)
def test_a_plane_is_its_downward_pole(text):
    assert_places(read(text), [(50, 300)])  # it dips to the south-east, so its pole leans away
    if "dipdir" not in text:
        assert_places(read(text, "strike-dip"), [(50, 300)])


def test_a_pole_is_normal_to_the_strike_and_the_dip():
    strike, dip = np.random.default_rng(0).uniform(0, [360, 90], (20, 2)).T
    poles = to_vectors(np.stack([strike, dip], -1), "strike-dip")
    for line in ([strike, 0 * dip], [strike + 90, dip]):
        assert_same((poles * to_vectors(np.stack(line, -1), "dec-inc")).sum(1), np.zeros(20))


def test_planes_about_north_have_their_mean_pole_in_the_west():
    axis = principal_axis(read("strike,dip\n8,25\n352,25\n0,25\n"))
    assert from_vectors(axis, "trend-plunge") == pytest.approx([270, 65], abs=0.2)


def test_level_and_upright_planes_take_any_letter():
    assert_same(abs(read("strike,dip\n90,90E\n90,0W\n")), [[1, 0, 0], [0, 0, 1]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("strike,dip\n90,40S\n90,40E\n", "line 3, column dip: a plane of strike 90 cannot dip"),
        ("dipdir,dip\n90,40W\n", "line 2, column dip: a plane of dip direction 90 cannot dip"),
        ("strike,dip\n90,95\n", "the dip 95 is outside 0 to 90"),
        ("strike,dip\n400,40W\n", "the strike 400 is outside"),
        ("strike,dip\nN100E,40\n", "not 0 to 90 degrees from north or south"),
        ("qw,qx,qy,qz\n1,1,0,0\n", "not a unit vector"),
    ],
)
def test_an_impossible_orientation_is_named(text, message):
    with pytest.raises(ts.InputError, match=message):
        read(text)


def test_lines_at_both_ends_of_an_axis_agree():
    points = read("plunge,trend\n6,40\n6,220\n3,42\n3,218\n")
    assert_places(points[:2], [(6, 40), (6, 220)])
    assert abs(principal_axis(points) @ to_vectors([40, 0], "dec-inc")) > 0.9999
    assert_same(from_vectors(-points[:1], "trend-plunge"), [[40, 6]])


@pytest.mark.parametrize("name", ["bearing", "Azimuth (deg)", "wind_bearing"])
def test_a_bearing_is_north_then_east(name):
    assert_same(read(f"{name}\n0\n90\nS90W\n"), [[1, 0], [0, 1], [0, -1]])


def test_a_bearing_beside_a_position():
    assert_same(read("x,y,bearing\n310,22,90\n"), [[0, 1]])
    assert_places(read("lat,lon,bearing\n10,20,90\n"), [(10, 20)])
    assert_same(read("lat,lon,bearing\n10,20,90\n", "bearing"), [[0, 1]])


def test_a_plane_beside_a_place_is_pointed_out():
    text = "lat,lon,strike,dip\n10,20,30,40\n"
    with pytest.warns(UserWarning, match=r"lat, lon \(lat-lon\) are read, not strike, dip"):
        assert_places(read(text), [(10, 20)])
    assert_places(read(text, "strike-dip"), [(50, 300)])


@pytest.mark.parametrize("others", ["strike,dip", "phi,psi"])
def test_a_lone_angle_is_read_beside_other_orientations(others):
    with pytest.warns(UserWarning, match=r"angle \(angle\) are read, not"):
        assert_same(read(f"angle,{others}\n90,30,40\n"), [[0, 1]])


def test_a_rake_does_not_displace_the_other_angles_of_a_fault():
    assert_places(read("strike_angle,dip_angle,rake_angle\n30,40,90\n"), [(50, 300)])


def test_a_quaternion_has_its_scalar_first():
    rotation = Rotation.from_rotvec([0.3, -0.2, 0.9])
    x, y, z, w = rotation.as_quat()
    assert_same(read(f"qx,qy,qz,qw\n{x},{y},{z},{w}\n", "quaternion"), [[w, x, y, z]])
    assert_same(read(f"x,y,z,w\n{x},{y},{z},{w}\n", "quaternion"), [[w, x, y, z]])
    assert_same(ts.read_directions([[w, x, y, z]], "quaternion"), [[w, x, y, z]])
    assert_same(read(f"qx,qy,qz,qw\n{x},{y},{z},{w}\n", "xyz"), [[x, y, z, w]])
    assert_same(read("x,y,z,w\n0,1,0,3\n"), [[0, 1, 0]])  # a weight


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("residue,phi,psi\n7,90,180\n", {}),
        ("φ,ψ\n90,180\n", {}),
        ("angle1,angle2\n90,180\n", {}),
        ("a,b\n90,180\n", {"coordinates": "angles"}),
        ("1ehz G 90 180\n", {"coordinates": "angles"}),
        ("psi,phi\n180,90\n", {"columns": "phi,psi"}),
        ("t,u,v\n7,6,12\n", {"coordinates": "angles", "columns": "u..v", "units": "hours"}),
    ],
)
def test_angles_are_circles_side_by_side(text, options):
    assert_same(read(text, **options), [[0, 1, -1, 0]])


@pytest.mark.parametrize("units", ["degrees", "radians", "hours"])
@pytest.mark.parametrize("coordinates", COORDINATES)
def test_every_system_reads_what_it_writes(coordinates, units):
    dim = {"angle": 2, "bearing": 2, "angles": 6}.get(coordinates, 3 + (coordinates in ROTATIONS))
    points = np.random.default_rng(0).normal(size=(30, 3, 2) if dim == 6 else (30, dim))
    points = (points / np.linalg.norm(points, axis=-1, keepdims=True)).reshape(30, dim)
    rows = [column_names(coordinates, dim, units), *from_vectors(points, coordinates, units)]
    again = read("\n".join(",".join(map(str, row)) for row in rows))
    signs = np.sign((again * points).sum(1, keepdims=True))
    assert_same(again * signs, points)
    assert (signs < 0).any() == is_axial(coordinates)
