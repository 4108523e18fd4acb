"""Rotations as people store them, against matrices that are multiplied out here."""

import numpy as np
import pytest
import torch

import torchsphere as ts
from tests.data.checks import assert_same, read
from torchsphere.data.coordinates import from_vectors
from torchsphere.data.options import EULER

pytestmark = pytest.mark.filterwarnings("error")


def turned(axes, degrees):
    """Each turn is about an axis that the turns before it have moved."""
    matrix = np.eye(3)
    for axis, angle in zip(axes, np.radians(degrees), strict=True):
        cross = np.cross(np.eye(3), np.eye(3)["xyz".index(axis)])
        matrix = matrix @ (np.eye(3) + np.sin(angle) * cross + (1 - np.cos(angle)) * cross @ cross)
    return matrix


def matrices(points):
    return ts.quaternion_to_matrix(torch.as_tensor(points), order="wxyz").numpy()


def row(values):
    return ",".join(map(str, np.ravel(values))) + "\n"


@pytest.mark.parametrize("coordinates", EULER)
def test_euler_angles_are_intrinsic(coordinates):
    assert_same(
        matrices(read("20,50,-110\n", coordinates)), [turned(coordinates[-3:], (20, 50, -110))]
    )


@pytest.mark.parametrize(
    ("text", "options", "axes"),
    [
        ("phi1,Phi,phi2\n20,50,110\n", {}, "zxz"),
        ("x,y,PHI2 (°),PHI (°),PHI1 (°)\n3,4,110,50,20\n", {}, "zxz"),
        ("φ2,Φ,φ1\n110,50,20\n", {"coordinates": "euler-zxz"}, "zxz"),
        ("Euler1,Euler2,Euler3,MAD\n20,50,110,1\n", {"coordinates": "bunge"}, "zxz"),
        ("t,imu_roll,imu_pitch,imu_yaw\n7,110,50,20\n", {"coordinates": "euler-zyx"}, "zyx"),
        ("# roll pitch yaw\n110 50 20\n", {"coordinates": "euler-zyx"}, "zyx"),
        ("rx,ry,rz\n110,50,20\n", {"coordinates": "euler-zyx"}, "zyx"),
        ("rx,ry,rz\n20,50,110\n", {"coordinates": "euler-zyx", "columns": "0..2"}, "zyx"),
        ("phi,theta,psi\n110,50,20\n", {"coordinates": "euler-zyx"}, "zyx"),
        (row(np.radians([20, 50, 110])), {"coordinates": "euler-zyz", "units": "radians"}, "zyz"),
    ],
)
def test_names_put_euler_angles_in_order(text, options, axes):
    assert_same(matrices(read(text, **options)), [turned(axes, (20, 50, 110))])


@pytest.mark.parametrize("options", [{}, {"normalize": True}, {"columns": "0..2"}])
@pytest.mark.parametrize("header", ["roll,pitch,yaw", "alpha,beta,gamma", "euler1,euler2,euler3"])
def test_euler_angles_are_not_taken_for_a_torus_or_a_vector(header, options):
    with pytest.raises(ts.InputError, match=r"Euler angles: if so, .* for yaw, pitch and roll$"):
        read(f"{header}\n20,50,110\n", **options)


def test_unnamed_triples_may_be_euler_angles():
    with pytest.raises(ts.InputError, match="for Euler angles, set `coordinates`"):
        read("20,50,110\n")
    with pytest.warns(UserWarning, match="without psi.*for Euler angles"):
        read("phi,theta,psi\n20,50,110\n")


def test_a_matrix_is_read_row_after_row():
    matrix = turned("zyx", (20, 50, 110))
    names = ",".join(f"r{i}{j}" for j in "123" for i in "123")
    assert_same(matrices(read(row(matrix), "matrix")), [matrix])
    assert_same(matrices(read(f"{names}\n{row(matrix.T)}")), [matrix])
    assert_same(matrices(ts.read_directions(matrix[None], "matrix")), [matrix])
    coarse = read(row(matrix.round(1)), "matrix", normalize=True)
    assert matrices(coarse)[0] == pytest.approx(matrix, abs=0.06)
    for text, coordinates, message in [
        (row(matrix), None, "so set `coordinates` to matrix$"),
        (row(matrix.round(1)), "matrix", "line 1: the 9 columns are not a rotation"),
        (row(-matrix), "matrix", "determinant is not positive"),
    ]:
        with pytest.raises(ts.InputError, match=message):
            read(text, coordinates)


def test_a_long_vector_is_no_matrix():
    names = ",".join(f"m{i}" for i in range(40))
    assert_same(read(f"{names}\n{row(np.eye(40)[5])}"), np.eye(40)[[5]])


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("qx,qy,qz,qw\n0.6,0,0,0.8\n", {}),
        ("qx,qy,qz,qw\n0.6,0,0,0.8\n", {"columns": "qx..qw"}),
        ("qw,qx,qy,qz\n0.8,0.6,0,0\n", {"coordinates": "quaternion-xyzw"}),
        ("9.5 0.6 0 0 0.8\n", {"coordinates": "quaternion-xyzw", "columns": "1..4"}),
    ],
)
def test_a_scalar_that_comes_last_is_put_first(text, options):
    assert_same(read(text, **options), [[0.8, 0.6, 0, 0]])


def test_an_order_that_is_assumed_is_said():
    with pytest.warns(UserWarning, match="scalar is taken to come first.*quaternion-xyzw"):
        assert_same(read("0.6,0,0,0.8\n", "quaternion"), [[0.6, 0, 0, 0.8]])
    with pytest.warns(UserWarning, match="read as a vector.*quaternion-xyzw"):
        read("q0,q1,q2,q3\n0.6,0,0,0.8\n")


@pytest.mark.parametrize("coordinates", ["bunge", "matrix"])
def test_gimbal_lock_and_missing_rows_are_written(coordinates):
    values = from_vectors([[1, 0, 0, 0], [np.nan] * 4], coordinates)
    assert_same(read(row(values[0]), coordinates), [[1, 0, 0, 0]])
    assert np.isnan(values[1]).all()
