"""The rows of a run, split three ways."""

import hashlib
from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np
import torch
from torch import Tensor

from torchsphere import datasets
from torchsphere.data.coordinates import angles_of, column_count
from torchsphere.data.options import ReadOptions
from torchsphere.data.provenance import Part as Factor
from torchsphere.data.provenance import Source
from torchsphere.data.rows import open_rows
from torchsphere.sphere.constraints import REAL, Product
from torchsphere.support import limits
from torchsphere.support.errors import InputError
from torchsphere.training.config import DataConfig
from torchsphere.training.rows.blending import Blender
from torchsphere.training.rows.rounding import rounding_steps, spread
from torchsphere.training.rows.simulated import simulated_directions
from torchsphere.training.rows.smoothing import Smoother
from torchsphere.training.rows.splits import Indices, Part, split_apart, split_groups, split_rows

Batch = tuple[Tensor, Tensor | None]
_CHUNK_NUMBERS = 2**20
_NAMED_GROUPS = {"rna": "structure"}


class SplitData:
    def __init__(self, config: DataConfig, seed: int) -> None:
        if config.dataset == "simulated":
            self.rows = open_rows(simulated_directions(), ReadOptions(coordinates="xyz"))
            self.source = Source.of(Factor.unnamed("lat-lon", 3))
        else:
            self.rows = (
                open_rows(config.path, config, config.context, config.group)
                if config.dataset is None
                else datasets.open_rows(config.dataset)
            )
            self.source = self.rows.source
        self.dim, self.context, n = self.rows.dim, self.rows.context, len(self.rows)
        self._seed = seed
        self.rounding: Sequence[float] = ()

        shares = (config.validation, config.test)
        self.space = Product(self.source.spaces)
        self.is_product = len(self.space.factors) > 1 or REAL in self.space.factors
        if config.group is not None:
            if config.dataset is not None and config.group != _NAMED_GROUPS.get(config.dataset):
                raise InputError(f"the data set {config.dataset} has no group {config.group!r}")
            parts = split_groups(self.rows.labels, seed, *shares)
        elif config.separation:
            if self.is_product:
                raise InputError("data.separation is for one sphere: keep rows together by group")
            limits.require_count("with data.separation, the rows", n, 1, limits.SMOOTHED_ROWS)
            parts = split_apart(self.rows.take(np.arange(n))[0], seed, *shares, config.separation)
        else:
            parts = split_rows(n, seed, *shares)
        self.train, self.validation, self.test = parts

    def take(
        self, part: Part, positions: Indices, random: np.random.Generator | None = None
    ) -> Batch:
        """Points and their context, in float64. With `random`, rounded points are spread."""
        points, context = self.rows.take(part[positions])
        if random is not None and any(self.rounding):
            points = spread(points, self.source.coordinates or "", self.rounding, random)
        return torch.from_numpy(points), torch.from_numpy(context) if context.shape[1] else None

    def head(self, part: Part, rows: int | None = None, *, spread: bool = False) -> Batch:
        """The first rows of a part, which are a random sample; by default as many as fit well."""
        rows = rows or max(2048, _CHUNK_NUMBERS // self.dim // 8)
        random = np.random.default_rng([self._seed, 3, part.start]) if spread else None
        return self.take(part, np.arange(min(rows, len(part))), random)

    def chunks(self, part: Part) -> Iterator[Batch]:
        size = max(1, _CHUNK_NUMBERS // self.dim // 16)
        for start in range(0, len(part), size):
            yield self.take(part, np.arange(start, min(start + size, len(part))))

    def all_training_points(self) -> Tensor:
        n = len(self.train)
        limits.require_count("with smoothing, the training rows", n, 1, limits.SMOOTHED_ROWS)
        limits.require_count("with smoothing, rows × dim", n * self.dim, 1, limits.BATCH_NUMBERS)
        return self.head(self.train, n, spread=True)[0]

    @cached_property
    def noise_units(self) -> Tensor:
        """For each coordinate: a radian, or a real factor's standard deviation."""
        parts = self.space.split(self.head(self.train)[0])
        units = [
            x.std(0, correction=0) if x.shape[1] == 1 else torch.ones_like(x[0]) for x in parts
        ]
        return torch.cat(units)

    @cached_property
    def blender(self) -> Blender:
        return Blender(self.all_training_points(), self.noise_units)

    @cached_property
    def smoother(self) -> Smoother:
        return Smoother(self.all_training_points())

    def detect_rounding(self) -> list[float]:
        if not self._angles():
            return []
        steps = rounding_steps(self.head(self.train)[0].numpy(), self.source.coordinates or "")
        return steps if any(steps) else []

    def set_rounding(self, steps: Sequence[float]) -> None:
        angles = self._angles()
        if any(steps) and not angles:
            raise InputError("data.rounding is in degrees, and these points are not read as angles")
        if any(steps) and len(steps) not in (1, angles):
            raise InputError(f"data.rounding takes one step or {angles}, got {len(steps)}")
        self.rounding = steps

    def _angles(self) -> int:
        """How many angles a row was written as; none unless it was all angles."""
        coordinates = self.source.coordinates
        if len(self.source.factors) != 1 or coordinates != self.source.factors[0].coordinates:
            return 0
        return len(angles_of(coordinates, column_count(coordinates) or self.dim // 2))

    def fingerprint(self) -> str:
        """Tells whether a resumed run has been given other data."""
        digest = hashlib.sha256(str(len(self.rows)).encode())
        for part in (self.train, self.validation, self.test):
            for tensor in self.head(part):
                digest.update(b"" if tensor is None else tensor.float().numpy().tobytes())
        return digest.hexdigest()
