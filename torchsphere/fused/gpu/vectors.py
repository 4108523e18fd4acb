"""How points lie on a GPU: a thread for each short vector, or a program for each long one."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import torch

from torchsphere.fused.gpu.source import Blocks, Source

_SHORT_VECTOR = 16
_UNROLLED_VECTOR = 4
_INTERPRETED_BLOCK = 128  # the interpreter's cost is in its programs, whatever their size
_SCRATCH_BYTES = 2**28

MOST_PROGRAMS = 4096
"""About as many as the largest GPUs hold at once."""


class Tiling(NamedTuple):
    block: int
    """The points that a program moves at a time."""
    warps: int
    most_programs: int = MOST_PROGRAMS

    def blocks(self, points: int) -> int:
        return -(-points // self.block)

    def programs(self, points: int, scratch_bytes: int) -> int:
        """How many share out the blocks when each needs scratch memory, whose total is bounded."""
        return min(self.blocks(points), self.most_programs, copies_that_fit(scratch_bytes))


def copies_that_fit(size_in_bytes: int) -> int:
    return max(1, _SCRATCH_BYTES // size_in_bytes)


def gpu_tiling(dim: int, warp_size: int) -> Tiling:
    if dim <= _SHORT_VECTOR:
        return Tiling(warp_size, 1)
    return Tiling(1, max(1, power_of_two_from(dim) // 256))


def tiling_on(device: torch.device, dim: int) -> Tiling:
    if device.type == "cpu":
        return Tiling(_INTERPRETED_BLOCK, 1)
    return gpu_tiling(dim, getattr(torch.cuda.get_device_properties(device), "warp_size", 32))


def power_of_two_from(number: int) -> int:
    return 1 << (number - 1).bit_length()


class VectorSource(Source):
    """A vector is a list of parts: a block for each coordinate, or one with a column for each."""

    def __init__(
        self, name: str, itemsize: int, block: int, dim: int, sizes: str, arrays: str
    ) -> None:
        super().__init__(name, itemsize, block, sizes, arrays)
        self.dim, self.is_short = dim, dim <= _SHORT_VECTOR
        self._is_looped = _UNROLLED_VECTOR < dim <= _SHORT_VECTOR
        if self.is_short:
            self._columns, self._inside = [str(i) for i in range(dim)], None
        else:
            column = self.let(f"tl.arange(0, {power_of_two_from(dim)})[None, :]")
            self._columns, self._inside = [column], self.let(f"{column} < {dim}")

    def items(self, first: str, count: str) -> tuple[str, str]:
        """A block of numbers from `first`, and which are below `count`; others repeat the last."""
        number = self.let(f"{first} + {self.lane}")
        return self.let(f"tl.minimum({number}, {count} - 1)"), self.let(f"{number} < {count}")

    def strides(self, items: object, rows: object) -> tuple[str, str]:
        """Between items and between their rows, such that adjacent threads read adjacent floats."""
        return ("1", str(items)) if self.is_short else (str(rows), "1")

    def places(
        self, address: str, stride: str = "1", mask: str | None = None
    ) -> Iterator[tuple[str, str | None]]:
        """The address and the mask of each part."""
        if self._inside is not None:
            mask = self.let(f"{mask} & {self._inside}") if mask else self._inside
        start = self.let(address)
        for column in self._columns:
            yield (start if column == "0" else f"{start} + {column} * {stride}"), mask

    def load_vector(self, address: str, stride: str = "1", mask: str | None = None) -> list[Blocks]:
        if self._is_looped:
            return self.load_many(address, stride, self.dim, mask)
        return [self.load(*place) for place in self.places(address, stride, mask)]

    def destinations(
        self, address: str, parts: Sequence[Blocks], stride: str = "1", mask: str | None = None
    ) -> Iterator[tuple[str, Blocks, str | None]]:
        """Each part between its address and its mask. The caller's body may be that of a loop."""
        if self._is_looped:
            return ((place, part, mask) for place, part in self.in_turn(address, stride, parts))
        places = zip(self.places(address, stride, mask), parts, strict=True)
        return ((place, part, inside) for (place, inside), part in places)

    def store_vector(
        self, address: str, parts: Sequence[Blocks], stride: str = "1", mask: str | None = None
    ) -> None:
        for destination in self.destinations(address, parts, stride, mask):
            self.store(*destination)

    def dot(self, first: Sequence[Blocks], second: Sequence[Blocks]) -> Blocks:
        products = [a * b for a, b in zip(first, second, strict=True)]
        return sum(products[1:], products[0]) if self.is_short else self.sum(products[0], 1)
