"""Neighbour searches: by SciPy's KD-tree in low dimension, and over all pairs above it."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import NDArray
from torch import Tensor

from torchsphere.support.chunks import in_chunks

Indices = NDArray[np.int64]
TREE_DIM = 8  # beyond it a tree visits most of the points, and a product of matrices is faster
_PAIRS_AT_ONCE = 2**20
_FIRST_LINKS = 8


def squared_chords(x: Tensor, centres: Tensor) -> Tensor:
    """|x − centre|² for all pairs. In float64 it resolves a chord of 1e-7."""
    squares = x.square().sum(-1, keepdim=True) + centres.square().sum(-1)
    return torch.addmm(squares, x, centres.T, alpha=-2).clamp_(min=0)


def nearest(x: Tensor, points: Tensor, ranks: Sequence[int]) -> tuple[Tensor, Tensor]:
    """`[x, ranks]` each: the chords to the k-th nearest of `points`, from k = 1, and their rows."""
    if points.shape[-1] <= TREE_DIM:
        chords, rows = _query(x.detach().cpu().numpy(), points.detach().cpu().numpy(), list(ranks))
        return torch.from_numpy(chords).to(x), torch.from_numpy(rows).to(x.device)
    columns = [rank - 1 for rank in ranks]

    def search(chunk: Tensor) -> Tensor:
        return squared_chords(chunk, points).topk(max(ranks), largest=False).indices[:, columns]

    rows = in_chunks(search, x, len(points))
    return torch.stack([(x - points[column]).norm(dim=-1) for column in rows.T], -1), rows


def neighbour_chords(
    points: Tensor, ranks: Sequence[int], antipodal: bool = False, of: Tensor | None = None
) -> Tensor:
    """`[ranks, points]`: the chord from each point to its k-th nearest other point, or farthest.

    With `of`, the chords start from those rows instead, each of which is one of the points.
    """
    others = torch.cat([points, -points]) if antipodal else points
    starts = points if of is None else of
    return nearest(starts, others, [min(rank + 1, len(points)) for rank in ranks])[0].T


def clusters_within(points: NDArray[np.float64], chord: float) -> Indices:
    """For each point, the least index that a chain of steps of at most `chord` joins it to."""
    labels = np.arange(len(points))
    if points.shape[1] > TREE_DIM:
        for links in _all_links(torch.from_numpy(points), chord):
            _join(labels, *links)
        return labels
    # Listing every close pair would take quadratic time where the points are dense.
    _join(labels, *_nearest_links(points, points, _FIRST_LINKS, chord))
    while True:
        clusters, numbers = np.unique(labels, return_inverse=True)
        # Any two clusters differ in some bit, so a pass that joins none has found them all.
        for bit in range((len(clusters) - 1).bit_length()):
            left, right = (np.flatnonzero(numbers >> bit & 1 == side) for side in (0, 1))
            rows, columns = _nearest_links(points[left], points[right], 1, chord)
            _join(labels, left[rows], right[columns])
        if (labels[clusters] == clusters).all():
            return labels


def _query(x: Any, points: Any, ranks: list[int], reach: float = np.inf) -> tuple[Any, Any]:
    from scipy.spatial import KDTree  # slow to load

    tree = KDTree(points, balanced_tree=False)
    return tree.query(x, ranks, distance_upper_bound=reach, workers=torch.get_num_threads())


def _nearest_links(x: Any, points: Any, count: int, chord: float) -> tuple[Indices, Indices]:
    # The tree's bound is strict, and it compares squares.
    reach = chord * (1 + 1e-12) + 1e-100
    chords, columns = _query(x, points, list(range(1, count + 1)), reach)
    found = np.isfinite(chords)
    return found.nonzero()[0], columns[found]


def _all_links(points: Tensor, chord: float) -> Iterator[tuple[Indices, Indices]]:
    size = max(1, _PAIRS_AT_ONCE // len(points))
    for start in range(0, len(points), size):
        close = squared_chords(points[start : start + size], points) <= chord**2
        rows, columns = close.nonzero().numpy().T
        yield rows + start, columns


def _join(labels: Indices, rows: Indices, columns: Indices) -> None:
    """Give the clusters of each linked pair the lesser of their labels."""
    while ((first := labels[rows]) != (second := labels[columns])).any():
        np.minimum.at(labels, np.maximum(first, second), np.minimum(first, second))
        while (labels != labels[labels]).any():
            labels[:] = labels[labels]
