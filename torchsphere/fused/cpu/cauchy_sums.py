"""The kernel that sums many spherical Cauchy densities at many points."""

from typing import NamedTuple

import torch
from torch import Tensor

from torchsphere.fused.cpu.launch import VECTOR_BYTES, launch, task_count
from torchsphere.fused.cpu.program import Program

_WIDTH = VECTOR_BYTES // 8


class _Variant(NamedTuple):
    dim: int
    scales: int


def _write(variant: _Variant) -> str:
    program, (dim, scales) = Program(8, _WIDTH), variant
    tasks, points, n_centres = program.sizes(3)
    x, table, sums = program.arrays(3)
    vectors = (points + (_WIDTH - 1)) // _WIDTH
    for task in program.tasks():
        for vector in program.range(vectors * task // tasks, vectors * (task + 1) // tasks):
            first = vector * _WIDTH
            point = [x.offset(first * dim + i).gather(dim, points - first) for i in range(dim)]
            totals = program.zeros(scales)
            for centre in program.range(0, n_centres):
                row = table.offset(centre * (dim + 2 * scales))
                square = program.constant(0)
                for i in range(dim):
                    difference = point[i] - row.offset(i).broadcast()
                    square += difference * difference
                for k in range(scales):
                    constant, slope = (row.offset(dim + j * scales + k).broadcast() for j in (0, 1))
                    density = factor = (constant + slope * square).reciprocal()
                    for _ in range(dim - 2):
                        density *= factor
                    totals[k] += density
            for k in range(scales):
                sums.offset(first * scales + k).scatter(scales, points - first, totals[k])
    return program.finish()


def run_cauchy_sums(x: Tensor, centres: Tensor, sharpness: Tensor) -> Tensor:
    # √c/(cp + q) = 1/(1/√c + (√c − 1/√c)·|x − centre|²/4)
    root = sharpness.T.sqrt()
    table = torch.cat([centres, 1 / root, (root - 1 / root) / 4], 1).contiguous()
    sums = x.new_empty(len(x), len(sharpness))
    tasks = task_count(sums.numel() * len(centres))
    arguments = (tasks, len(x), len(centres), x.contiguous(), table, sums)
    launch(_write, _Variant(x.shape[1], len(sharpness)), tasks, arguments)
    return sums
