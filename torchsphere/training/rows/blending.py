"""Noise along the lines from a training row to its neighbours.

Where the data lie near a thin sheet, as angles tied by geometry do, round noise would thicken the
sheet. This noise stays in it, and is widest where rows are fewest.
"""

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

_NEIGHBOURS = 10


class Blender:
    def __init__(self, points: Tensor, units: Tensor) -> None:
        """Neighbours are nearest when each coordinate is measured in its `units`."""
        from scipy.spatial import KDTree  # slow to load

        scaled, count = (points / units).numpy(), min(_NEIGHBOURS + 1, len(points))
        found = KDTree(scaled).query(scaled, range(1, count + 1))[1]
        self._points, self._neighbours = points, torch.from_numpy(found[:, 1:])

    def __call__(
        self, positions: NDArray[np.int64], strength: float, random: np.random.Generator
    ) -> Tensor:
        """The noise for these rows."""
        offsets = self._points[self._neighbours[positions]] - self._points[positions].unsqueeze(1)
        count = max(1, offsets.shape[1])
        # The pull towards the neighbours takes back the variance that the noise adds to a cluster.
        weights = random.normal(strength**2 / count, strength / count**0.5, offsets.shape[:2])
        return (torch.from_numpy(weights).unsqueeze(-1) * offsets).sum(1)
