"""The finite groups of rotations that leave a crystal or an object as it is.

A group acts on the object's side: the rotations R and R·g are one pose. Quaternions here have the
scalar first, as (w, x, y, z).
"""

import math
import re
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from torchsphere.support.chunks import in_chunks
from torchsphere.support.errors import InputError, unknown

Symmetry = str | Tensor | np.ndarray | Sequence[Sequence[float]]
"""A crystal system, the name of a SciPy group such as "O" or "D6", or `[n, 4]` quaternions."""

CRYSTAL_SYSTEMS = {
    "triclinic": "C1",
    "monoclinic": "C2",
    "orthorhombic": "D2",
    "trigonal": "D3",
    "tetragonal": "D4",
    "hexagonal": "D6",
    "cubic": "O",
}
_LARGEST_GROUP = 360
_TOLERANCE = 1e-3  # Quaternions that were typed with four decimals still form a group.
ANCHORS = 128


def multiply(p: Tensor, q: Tensor) -> Tensor:
    """Return the quaternion of the rotation P·Q. The two broadcast."""
    (a, b, c, d), (w, x, y, z) = p.unbind(-1), q.unbind(-1)
    parts = [
        a * w - b * x - c * y - d * z,
        a * x + b * w + c * z - d * y,
        a * y - b * z + c * w + d * x,
        a * z + b * y - c * x + d * w,
    ]
    return torch.stack(parts, -1)


def group_of(symmetry: Symmetry) -> Tensor:
    """Return one unit quaternion for each rotation of the group: `[n, 4]`, float64, on the CPU."""
    with torch.device("cpu"):
        return _named(symmetry) if isinstance(symmetry, str) else _checked(symmetry)


def group_for(symmetry: Symmetry, dim: int) -> Tensor:
    """`group_of` for points of length `dim`, which must be rotations."""
    if dim != 4:
        raise InputError(f"a symmetry is for rotations, whose dim is 4, not {dim}")
    return group_of(symmetry)


def written(symmetry: Symmetry) -> str | list[list[float]]:
    """Return a symmetry as plain data, for a config or a saved model."""
    group = group_of(symmetry)
    return symmetry if isinstance(symmetry, str) else group.tolist()


def _named(name: str) -> Tensor:
    from scipy.spatial.transform import Rotation  # slow to load

    code = CRYSTAL_SYSTEMS.get(name.lower(), name.upper())
    if not re.fullmatch(r"[TOI]|[CD]([1-9]\d?)", code):
        raise unknown("symmetry", name, [*CRYSTAL_SYSTEMS, "T", "O", "I", "C4", "D6"])
    return torch.from_numpy(Rotation.create_group(code).as_quat()).roll(1, -1)


def _checked(quaternions: Symmetry) -> Tensor:
    try:
        group = torch.as_tensor(quaternions, dtype=torch.float64).detach().cpu()
    except (TypeError, ValueError):
        raise InputError(f"symmetry must be a name or quaternions, not {quaternions!r}") from None
    if group.dim() != 2 or group.shape[1] != 4 or not 1 <= len(group) <= _LARGEST_GROUP:
        raise InputError(
            f"symmetry must be 1 to {_LARGEST_GROUP} quaternions, of shape (n, 4), "
            f"not {tuple(group.shape)}"
        )
    lengths = group.norm(dim=-1, keepdim=True)
    if not ((lengths - 1).abs() < _TOLERANCE).all():
        raise InputError("symmetry must be unit quaternions")
    group = group / lengths
    # Both q and −q may be listed, and they are one rotation.
    group = group[~_are_equal(group, group).tril(-1).any(-1)]
    if not all(_are_equal(multiply(member, group), group).any(-1).all() for member in group):
        raise InputError(
            "symmetry must be a group, but a product of two of its rotations is not among them. "
            "Give all of them, the identity too, with the scalar first: (w, x, y, z)"
        )
    return group


def _are_equal(p: Tensor, q: Tensor) -> Tensor:
    return (p @ q.T).abs() > 1 - _TOLERANCE**2


class Zone:
    """A choice of one equivalent quaternion for each pose, which keeps clusters of `points` whole.

    A fixed fundamental zone would cut every cluster that lies on its border, as the usual
    components of a texture do. So this one grows from the data, as a minimum spanning tree that
    each of a few anchors joins by its nearest copy.
    """

    def __init__(self, points: Tensor, group: Tensor) -> None:
        self._group = group.to(points.dtype).to(points.device)
        anchors = points[:: math.ceil(len(points) / ANCHORS)]
        copies = multiply(anchors.unsqueeze(1), self._group)
        nearness, tree = torch.zeros_like(copies[..., 0]), []
        is_free = anchors.new_ones(len(anchors), 1, dtype=torch.bool)
        for _ in anchors:
            row, member = divmod(int(torch.where(is_free, nearness, -1).argmax()), len(group))
            is_free[row] = False
            tree.append(copies[row, member])
            nearness = torch.maximum(nearness, (copies @ tree[-1]).abs())
        self._anchors = torch.stack(tree).float()

    def fold(self, points: Tensor) -> Tensor:
        """Return each point's copy that is nearest to one of the anchors."""

        def nearest_copies(rows: Tensor) -> Tensor:
            copies = multiply(rows.unsqueeze(1), self._group)
            members = (copies.float() @ self._anchors.T).abs_().amax(-1).argmax(-1)
            return copies[torch.arange(len(rows), device=rows.device), members]

        numbers = len(self._group) * len(self._anchors)
        return in_chunks(nearest_copies, points, numbers) if len(points) else points
