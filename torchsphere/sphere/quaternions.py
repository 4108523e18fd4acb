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
    """The rotation matrices `[..., 3, 3]` of unit quaternions `[..., 4]`.

    With w = cos(θ/2) and (x, y, z) = sin(θ/2)·n, the product Rv turns a column v by θ about n, by
    the right-hand rule. `order` is "wxyz" for the scalar first, or "xyzw" for the scalar last.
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
    """The inverse of `quaternion_to_matrix`. Of the two quaternions it gives one with w ≥ 0."""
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
