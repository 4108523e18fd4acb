"""The rows of a run, split three ways."""

import hashlib
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from torchsphere import datasets
from torchsphere.data.provenance import Part as Factor
from torchsphere.data.provenance import Source
from torchsphere.data.rows import Rows, open_rows, rows_in_memory
from torchsphere.sphere.constraints import REAL, Bounds, Product, require
from torchsphere.sphere.symmetry import ANCHORS, Zone, group_for
from torchsphere.sphere.weights import (
    checked_weights,
    effective_count,
    require_some_weight,
    resampled,
)
from torchsphere.support import limits
from torchsphere.support.errors import InputError
from torchsphere.training.config import DataConfig
from torchsphere.training.rows.noise import Noise
from torchsphere.training.rows.rounding import Rounding
from torchsphere.training.rows.simulated import simulated_directions
from torchsphere.training.rows.splits import (
    Indices,
    Part,
    split_apart,
    split_groups,
    split_rows,
    unrelated_rows,
)

Batch = tuple[Tensor, Tensor | None]
_CHUNK_NUMBERS = 2**20
_NAMED_GROUPS = {"rna": "structure"}


def open_data(config: DataConfig) -> Rows:
    if config.dataset is None:
        return open_rows(config.path, config, config.context, config.group, config.weights)
    if config.group not in (None, _NAMED_GROUPS.get(config.dataset)):
        raise InputError(f"the data set {config.dataset} has no group {config.group!r}")
    if config.dataset == "simulated":
        return rows_in_memory(simulated_directions(), Source.of(Factor.unnamed("lat-lon", 3)))
    return datasets.open_rows(config.dataset)


class SplitData:
    """By default the rows are read as `config` says."""

    def __init__(self, config: DataConfig, seed: int, rows: Rows | None = None) -> None:
        self.rows = open_data(config) if rows is None else rows
        self.source = self.rows.source
        self.dim, self.context, n = self.rows.dim, self.rows.context, len(self.rows)
        self._seed, self.has_groups = seed, config.group is not None
        self.rounding = Rounding(self.source)
        self._zone: Zone | None = None

        shares = (config.validation, config.test)
        self.space = Product(self.source.spaces)
        self.is_product = len(self.space.factors) > 1 or REAL in self.space.factors
        if config.group is not None:
            parts = split_groups(self.rows.labels, seed, *shares)
        elif config.separation:
            if self.is_product:
                raise InputError("data.separation is for one sphere: keep rows together by group")
            limits.require_count("with data.separation, the rows", n, 1, limits.SMOOTHED_ROWS)
            parts = split_apart(self.rows.take(np.arange(n))[0], seed, *shares, config.separation)
        else:
            parts = split_rows(n, seed, *shares)
        if (weights := self.rows.weights) is not None:
            require_some_weight(checked_weights(weights, n))
            parts = [_with_weight(part, weights) for part in parts]
        self.train, self.validation, self.test = parts
        self.noise = Noise(self.space, self._all_rows, self.all_training_points, self._first_rows)

    def weights(self, part: Part, rows: int | None = None) -> np.ndarray | None:
        """Of a part's first rows, or of all."""
        if self.rows.weights is None:
            return None
        return self.rows.weights[part[np.arange(min(len(part), rows or len(part)))]]

    def worth(self, part: Part) -> int:
        """The number of a part's rows, or of as many equal rows as the weighted ones are worth."""
        weights = self.weights(part)
        return len(part) if weights is None or not len(part) else round(effective_count(weights))

    def take(
        self, part: Part, positions: Indices, random: np.random.Generator | None = None
    ) -> Batch:
        """Points and their context, in float64. With `random`, rounded points are spread."""
        points, context = self.rows.take(part[positions])
        if random is not None and self.rounding.steps.any():
            points = self.rounding.spread(points, random)
            if self.space.bounds:
                points = self.space.confine(torch.from_numpy(points)).numpy()
        return torch.from_numpy(points), torch.from_numpy(context) if context.shape[1] else None

    def head(self, part: Part, rows: int | None = None, *, spread: bool = False) -> Batch:
        """The first rows of a part, which are a random sample; by default as many as fit well."""
        positions = np.arange(min(rows or self.usual_rows, len(part)))
        return self.take(part, positions, self._random(part) if spread else None)

    def sample(self, part: Part, rows: int | None = None) -> Batch:
        """`head` with rounded points spread, rows drawn by any weights, and any symmetry folded."""
        points, context = self.take(part, self._sampled(part, rows), self._random(part))
        return self._folded(points), context

    def fold_by(self, symmetry: str | list[list[float]] | None) -> None:
        """From now on a `sample` holds one copy of each cluster, as a model's start needs it."""
        if symmetry is None or self._zone is not None:
            return
        group, self.source = group_for(symmetry, self.dim), self.source.updated(symmetry=symmetry)
        self._zone = Zone(self.sample(self.train, ANCHORS)[0], group)

    def _folded(self, points: Tensor) -> Tensor:
        return points if self._zone is None else self._zone.fold(points)

    def groups(self, rows: int) -> Tensor | None:
        """Number the groups in a `sample` of so many training rows from 0, if there are several."""
        if not self.has_groups:
            return None
        labels = self.rows.labels[self.train[self._sampled(self.train, rows)]]
        names, numbers = np.unique(labels, return_inverse=True)
        order = self._random(self.train).permutation(len(names))
        return torch.from_numpy(order[numbers]) if len(names) > 1 else None

    def unrelated(self, points: Tensor) -> Tensor | slice:
        """Those of a training `sample` that a choice by likelihood may count as independent."""
        if (groups := self.groups(len(points))) is None:
            return slice(None)
        return torch.from_numpy(unrelated_rows(points.numpy(), groups.numpy()))

    def _sampled(self, part: Part, rows: int | None) -> Indices:
        if (weights := self.weights(part)) is None or not len(part):
            return np.arange(min(rows or self.usual_rows, len(part)))
        return resampled(weights)[: rows or self.usual_rows]

    @property
    def usual_rows(self) -> int:
        return max(2048, _CHUNK_NUMBERS // self.dim // 8)

    def chunks(self, part: Part) -> Iterator[Batch]:
        size = max(1, _CHUNK_NUMBERS // self.dim // 16)
        for start in range(0, len(part), size):
            yield self.take(part, np.arange(start, min(start + size, len(part))))

    def all_training_points(self) -> Tensor:
        return self.sample(self.train, self._smoothed_rows())[0]

    def _all_rows(self) -> Tensor:
        return self._folded(self.head(self.train, self._smoothed_rows(), spread=True)[0])

    def _first_rows(self) -> Tensor:
        return self.head(self.train)[0]

    def _smoothed_rows(self) -> int:
        n = len(self.train)
        limits.require_count("with smoothing, rows × dim", n * self.dim, 1, limits.BATCH_NUMBERS)
        return limits.require_count("with smoothing, the training rows", n, 1, limits.SMOOTHED_ROWS)

    def _random(self, part: Part) -> np.random.Generator:
        return np.random.default_rng([self._seed, 3, part.start])

    def keep_within(self, bounds: dict[int, Bounds]) -> None:
        """Check the rows against the bounds, at which noise is reflected from now on."""
        if bounds == self.space.bounds:  # Each runner of a race asks again.
            return
        self.space.bounds = bounds
        for part in (self.train, self.validation, self.test) if bounds else ():
            for points, _ in self.chunks(part):
                require("the data", points, self.space)

    def fingerprint(self) -> str:
        """Tells whether a resumed run has been given other data."""
        digest = hashlib.sha256(str(len(self.rows)).encode())
        for part in (self.train, self.validation, self.test):
            for tensor in self.head(part):
                digest.update(b"" if tensor is None else tensor.float().numpy().tobytes())
        if self.rows.weights is not None:
            digest.update(self.rows.weights.tobytes())
        return digest.hexdigest()


def _with_weight(part: Part, weights: np.ndarray) -> Part:
    """Leave out the rows of weight 0, which may lie where the model has no density."""
    rows = part[np.arange(len(part))]
    if len(rows) and not weights[rows].any():
        raise InputError("the weights are 0 in all training, all validation or all test rows")
    return Part(kept := rows[weights[rows] > 0], 0, len(kept))
