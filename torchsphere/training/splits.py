"""Seeded orders of rows, and the split into training, validation and test rows."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from numpy.typing import NDArray

from torchsphere import limits
from torchsphere.errors import InputError
from torchsphere.flows.neighbours import squared_chords

Indices = NDArray[np.int64]
_LONGEST_STORED_ORDER = 20_000_000


class Shuffle:
    """A seeded permutation of `range(n)`. A very long one is computed instead of stored."""

    def __init__(self, n: int, seed: int | Sequence[int]) -> None:
        limits.require_count("the number of rows", n, 1, 2**32 - 1)
        random, self.n = np.random.default_rng(seed), n
        self._order = random.permutation(n) if n <= _LONGEST_STORED_ORDER else None
        self._shift, self._step = int(random.integers(n)), int(n * random.uniform(0.3, 0.7))
        while math.gcd(self._step, n) != 1:
            self._step += 1

    def __getitem__(self, positions: Indices) -> Indices:
        if self._order is not None:
            return self._order[positions]
        return ((positions.astype(np.uint64) * self._step + self._shift) % self.n).astype(np.int64)


@dataclass(frozen=True)
class Part:
    """The rows at positions `start` up to `stop` of an order."""

    order: Shuffle | Indices
    start: int
    stop: int

    def __len__(self) -> int:
        return self.stop - self.start

    def __getitem__(self, positions: Indices) -> Indices:
        return self.order[positions + self.start]


def split_rows(n: int, seed: int, validation: float, test: float) -> list[Part]:
    return _parts(Shuffle(n, seed), _cuts(n, validation, test), n, validation, test)


def split_apart(
    points: NDArray[np.float64], seed: int, validation: float, test: float, degrees: float
) -> list[Part]:
    """A split in which any two points within `degrees` of each other are on the same side."""
    n = len(points)
    ranks = np.random.default_rng(seed).permutation(n)[_clusters(points, degrees)]
    order = np.argsort(ranks, kind="stable")
    borders = np.append(np.flatnonzero(np.diff(ranks[order], prepend=-1)), n)
    cuts = [int(borders[np.abs(borders - cut).argmin()]) for cut in _cuts(n, validation, test)]
    return _parts(order, cuts, n, validation, test)


def _cuts(n: int, validation: float, test: float) -> list[int]:
    return [int(round(1 - rest, 12) * n) for rest in (validation + test, test)]


def _parts(
    order: Shuffle | Indices, cuts: list[int], n: int, validation: float, test: float
) -> list[Part]:
    parts = [Part(order, start, stop) for start, stop in zip([0, *cuts], [*cuts, n], strict=True)]
    for name, part, share in zip(
        ("training", "validation", "test"), parts, (1, validation, test), strict=True
    ):
        if share and not len(part):
            raise InputError(
                f"splitting {n} rows leaves none for {name}: give more rows, or change "
                "data.validation, data.test or data.separation"
            )
    return parts


def _clusters(points: NDArray[np.float64], degrees: float) -> Indices:
    """For each point, the least index that a chain of short steps joins it to."""
    reach, x = (2 * math.sin(math.radians(degrees) / 2)) ** 2, torch.from_numpy(points)
    labels, size = np.arange(len(x)), max(1, 2**20 // len(x))
    for start in range(0, len(x), size):
        rows, columns = (squared_chords(x[start : start + size], x) <= reach).nonzero().numpy().T
        while ((first := labels[rows + start]) != (second := labels[columns])).any():
            np.minimum.at(labels, np.maximum(first, second), np.minimum(first, second))
            while (labels != labels[labels]).any():
                labels = labels[labels]
    return labels
