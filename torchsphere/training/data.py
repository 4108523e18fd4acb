"""The rows of a run, split three ways."""

import hashlib
from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor

from torchsphere import datasets, limits
from torchsphere.data.options import ReadOptions
from torchsphere.data.rows import open_rows
from torchsphere.storage import Source
from torchsphere.training.config import DataConfig
from torchsphere.training.simulated import simulated_directions
from torchsphere.training.splits import Indices, Part, split_apart, split_rows

_CHUNK_NUMBERS = 2**20


class SplitData:
    def __init__(self, config: DataConfig, seed: int) -> None:
        if config.dataset is None:
            self.rows = open_rows(config.path, config, config.context)
            coordinates, units = self.rows.coordinates, self.rows.units
        else:
            simulated = config.dataset == "simulated"
            points = simulated_directions() if simulated else datasets.load(config.dataset)
            self.rows = open_rows(points, ReadOptions(coordinates="xyz"))
            coordinates, units = (
                "lat-lon" if simulated else datasets.coordinates(config.dataset),
                "degrees",
            )
        self.source = Source(coordinates=coordinates, units=units, context_columns=config.context)
        self.dim, n = self.rows.dim, len(self.rows)

        shares = (config.validation, config.test)
        if config.separation:
            limits.require_count("with data.separation, the rows", n, 1, limits.KERNEL_CENTRES)
            parts = split_apart(self.rows.take(np.arange(n))[0], seed, *shares, config.separation)
        else:
            parts = split_rows(n, seed, *shares)
        self.train, self.validation, self.test = parts

    def take(self, part: Part, positions: Indices) -> tuple[Tensor, Tensor | None]:
        """Points and their context, in float64."""
        points, context = self.rows.take(part[positions])
        return torch.from_numpy(points), torch.from_numpy(context) if context.shape[1] else None

    def head(self, part: Part, rows: int | None = None) -> tuple[Tensor, Tensor | None]:
        """The first rows of a part, which are a random sample; by default as many as fit well."""
        rows = rows or max(2048, _CHUNK_NUMBERS // self.dim // 8)
        return self.take(part, np.arange(min(rows, len(part))))

    def chunks(self, part: Part) -> Iterator[tuple[Tensor, Tensor | None]]:
        size = max(1, _CHUNK_NUMBERS // self.dim // 16)
        for start in range(0, len(part), size):
            yield self.take(part, np.arange(start, min(start + size, len(part))))

    def fingerprint(self) -> str:
        """Tells whether a resumed run has been given other data."""
        digest = hashlib.sha256(str(len(self.rows)).encode())
        for part in (self.train, self.validation, self.test):
            for tensor in self.head(part):
                digest.update(b"" if tensor is None else tensor.float().numpy().tobytes())
        return digest.hexdigest()
