import pytest
import torch
from scipy.spatial.transform import Rotation
from torch.testing import assert_close

import torchsphere as ts
from tests.cases import points, tangent_jacobian


@pytest.mark.parametrize(("order", "places"), [("xyzw", [0, 1, 2, 3]), ("wxyz", [3, 0, 1, 2])])
def test_both_conversions_agree_with_scipy(order, places):
    # The coordinate axes are no turn and the half turns, where textbook formulas divide by zero.
    rotations = Rotation.from_quat(torch.cat([points(4, (56,)), torch.eye(4)]).numpy())
    quaternions = torch.tensor(rotations.as_quat(canonical=True))[:, places].view(3, 20, 4)
    matrices = torch.tensor(rotations.as_matrix()).view(3, 20, 3, 3)
    for sign in (1, -1):
        found = ts.quaternion_to_matrix(sign * quaternions, order=order)
        assert_close(found, matrices, atol=1e-14, rtol=0)
    assert_close(ts.matrix_to_quaternion(matrices, order=order), quaternions, atol=1e-14, rtol=0)
    assert ts.matrix_to_quaternion(matrices[:0], order=order).shape == (0, 20, 4)


def test_gradients_pass_through_a_round_trip():
    def round_trip(q):
        return ts.matrix_to_quaternion(ts.quaternion_to_matrix(q, order="wxyz"), order="wxyz")

    q = round_trip(points(4, ()))
    assert_close(torch.func.jacrev(round_trip)(q), torch.eye(4) - torch.outer(q, q))


def test_volume_by_the_angle_turned_is_eight_times_that_of_the_quaternions():
    def entries(q):  # A turn by a small angle moves a matrix by √2 times that angle.
        return ts.quaternion_to_matrix(q, order="wxyz").flatten() / 2**0.5

    assert abs(torch.linalg.svdvals(tangent_jacobian(entries, points(4, ()))).prod() - 8) < 1e-12


@pytest.mark.parametrize(
    ("convert", "value", "order", "message"),
    [
        (ts.quaternion_to_matrix, [1, 0, 0, 0], "first", "unknown order 'first'"),
        (ts.quaternion_to_matrix, [1, 0, 0], "wxyz", r"shape \(..., 4\)"),
        (ts.quaternion_to_matrix, [2, 0, 0, 0], "wxyz", "has norm 2"),
        (ts.matrix_to_quaternion, torch.eye(4), "wxyz", r"shape \(..., 3, 3\)"),
        (ts.matrix_to_quaternion, 2 * torch.eye(3), "wxyz", "Orthogonal"),
        (ts.matrix_to_quaternion, -torch.eye(3), "wxyz", "it reflects"),
    ],
)
def test_a_mistake_is_named(convert, value, order, message):
    with pytest.raises(ts.InputError, match=message):
        convert(value, order=order)
