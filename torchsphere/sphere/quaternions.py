"""Unit quaternions and rotation matrices. Libraries disagree on the order, so callers state it."""

from typing import Literal

import torch
from torch import Tensor

from torchsphere.sphere.constraints import orthogonal, require, should_validate, sphere
from torchsphere.sphere.geometry import dot, normalize
from torchsphere.sphere.parameters import as_parameters, require_event_shape
from torchsphere.support.errors import InputError, unknown

Order = Literal["wxyz", "xyzw"]


def quaternion_to_matrix(quaternion: Tensor, *, order: Order) -> Tensor:
    r"""Convert unit quaternions to rotation matrices, differentiably.

    .. math:: w = \cos(\theta/2), \qquad (x, y, z) = \sin(\theta/2) \, n

    The matrix R of this quaternion turns a column vector by the angle θ about the unit vector n,
    by the right-hand rule.

    Args:
        quaternion: Unit quaternions, of shape `(..., 4)`.
        order: `"wxyz"` if the scalar comes first, or `"xyzw"` if it comes last, as in SciPy.

    Returns:
        The rotation matrices, of shape `(..., 3, 3)`.

    Example:
        >>> half_turn_about_z = torch.tensor([0.0, 0.0, 0.0, 1.0])
        >>> ts.quaternion_to_matrix(half_turn_about_z, order="wxyz").diagonal()
        tensor([-1., -1.,  1.])
    """
    quaternion = as_parameters({"quaternion": quaternion})["quaternion"]
    require_event_shape("quaternion", quaternion, 4)
    if should_validate(None):
        require("quaternion", quaternion, sphere)
    w, x, y, z = normalize(quaternion).roll(-_scalar_place(order), -1).unbind(-1)
    return 2 * _matrix(
        [0.5 - y * y - z * z, x * y - w * z, x * z + w * y],
        [x * y + w * z, 0.5 - x * x - z * z, y * z - w * x],
        [x * z - w * y, y * z + w * x, 0.5 - x * x - y * y],
    )


def matrix_to_quaternion(matrix: Tensor, *, order: Order) -> Tensor:
    """Convert rotation matrices to unit quaternions: the inverse of :func:`quaternion_to_matrix`.

    Args:
        matrix: Rotation matrices, of shape `(..., 3, 3)`.
        order: `"wxyz"` to put the scalar first, or `"xyzw"` to put it last, as in SciPy.

    Returns:
        Quaternions of shape `(..., 4)`. Since q and −q are the same rotation, the one whose
        scalar is not negative is returned.

    Example:
        >>> ts.matrix_to_quaternion(torch.eye(3), order="xyzw")
        tensor([0., 0., 0., 1.])
    """
    matrix = as_parameters({"matrix": matrix})["matrix"]
    require_event_shape("matrix", matrix, 3, 3)
    rows = matrix.unbind(-2)
    if should_validate(None):
        require("matrix", matrix, orthogonal)
        if not torch._is_all_true(dot(rows[0], torch.linalg.cross(rows[1], rows[2])) > 0):
            raise InputError("matrix must be a rotation, but has determinant −1: it reflects")
    (xx, xy, xz), (yx, yy, yz), (zx, zy, zz) = (row.unbind(-1) for row in rows)
    # This is 4qqᵀ. Each row is a multiple of q, and the longest has the most digits.
    products = _matrix(
        [1 + xx + yy + zz, zy - yz, xz - zx, yx - xy],
        [zy - yz, 1 + xx - yy - zz, xy + yx, xz + zx],
        [xz - zx, xy + yx, 1 - xx + yy - zz, yz + zy],
        [yx - xy, xz + zx, yz + zy, 1 - xx - yy + zz],
    )
    longest = products.diagonal(dim1=-2, dim2=-1).argmax(-1)
    row = normalize(products.take_along_dim(longest[..., None, None], -2).squeeze(-2))
    return torch.where(row[..., :1] < 0, -row, row).roll(_scalar_place(order), -1)


def _scalar_place(order: str) -> int:
    if order not in ("wxyz", "xyzw"):
        raise unknown("order", order, ("wxyz", "xyzw"))
    return order.index("w")


def _matrix(*rows: list[Tensor]) -> Tensor:
    return torch.stack([torch.stack(row, -1) for row in rows], -2)
