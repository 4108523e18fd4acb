"""Compile the Triton kernels for several GPUs without one: registers, spills, and how full each is.

Run `python -m experiments.speed.compile_gpu` on Linux, with Triton. Nothing is executed or timed.
"""

import re
import subprocess
import tempfile
from collections.abc import Callable, Hashable, Iterator, Sequence
from itertools import product
from pathlib import Path
from types import SimpleNamespace
from typing import Any, NamedTuple
from unittest.mock import patch

import torch
import triton
from torch import Tensor
from triton.backends.compiler import GPUTarget

from experiments.measuring import table
from torchsphere.formulas.kinds import KINDS
from torchsphere.fused.gpu import launch
from torchsphere.fused.gpu.vectors import gpu_tiling
from torchsphere.fused.layout import LocalVariant, Variant
from torchsphere.fused.local_ops import local_trial
from torchsphere.fused.ops import stack_trial

TARGETS = {
    **{f"sm_{version}": GPUTarget("cuda", version, 32) for version in (75, 80, 90, 120)},
    "gfx942": GPUTarget("hip", "gfx942", 64),
}
BATCH = 1024
_STARTS = ("vmf", "cauchy", "acg", "poisson")  # of the models that training may start from
H100 = SimpleNamespace(multiprocessors=132, warps=64, programs=32, registers=65_536)
"""Of the SXM model; all but the first are what one multiprocessor holds at a time."""


class Usage(NamedTuple):
    kernel: str
    registers: int
    """Of one thread."""
    spilled_bytes: int


def stacks(kinds: Sequence[str], dim: int, itemsize: int = 4) -> list[Variant]:
    """In both directions, with shared and with per-example parameters."""
    shapes = tuple((kind, KINDS[kind].n_shape(8)) for kind in sorted(kinds))
    return [Variant(shapes, dim, itemsize, *flags) for flags in product((True, False), repeat=2)]


def local_layers(itemsize: int = 4) -> list[LocalVariant]:
    return [LocalVariant(itemsize, *flags) for flags in product((True, False), (False, True))]


def compile_variant(variant: Variant | LocalVariant, target: GPUTarget) -> list[Usage]:
    return [_usage(kernel) for kernel in compiled_kernels(variant, target)]


def compiled_kernels(variant: Variant | LocalVariant, target: GPUTarget) -> list[Any]:
    """A forward and a backward call take the way that they take on a GPU, up to the launch."""
    kernels: dict[str, Any] = {}

    def compile_only(
        run: launch.TritonRun,
        write: Callable[[Any, int], str],
        variant: Hashable,
        programs: int,
        sizes: Sequence[int],
        arrays: Sequence[Tensor],
    ) -> None:
        tiling = run.tiling
        kernel = launch.compiled(write, variant, tiling.block).warmup(
            *sizes, *arrays, grid=(programs,), num_warps=tiling.warps
        )
        kernels[kernel.hash] = kernel

    driver = SimpleNamespace(
        get_current_target=lambda: target,
        get_current_device=lambda: target.arch,
        get_current_stream=lambda device: None,
    )
    make_trial: Any = stack_trial if isinstance(variant, Variant) else local_trial
    trial = make_trial(variant, torch.Generator())
    with (
        patch("triton.runtime.jit.driver", SimpleNamespace(active=driver)),
        patch.object(launch.TritonRun, "launch", compile_only),
        patch.object(launch, "tiling_on", lambda _, dim: gpu_tiling(dim, target.warp_size)),
        patch.object(Tensor, "index_add_"),  # its indices would come from a kernel
    ):
        run = trial.kernels(trial.parameters.new_zeros(trial.points), trial.parameters)
        run.backward(*run.forward())
    return list(kernels.values())


def _usage(kernel: Any) -> Usage:
    if "cubin" in kernel.asm:
        with tempfile.TemporaryDirectory() as folder:
            (path := Path(folder, "kernel.cubin")).write_bytes(kernel.asm["cubin"])
            command = [triton.knobs.nvidia.cuobjdump.path, "-res-usage", path]
            text, fields = subprocess.check_output(command, text=True), ("REG:", "STACK:")
    else:
        text, fields = kernel.asm["amdgcn"], (".vgpr_count:", ".private_segment_fixed_size:")
    return Usage(kernel.name, *(int(re.findall(rf"{f} *(\d+)", text)[0]) for f in fields))


def families() -> Iterator[tuple[str, Sequence[Variant | LocalVariant]]]:
    """What the default models call, and a kind that has no closed form."""
    yield "`spline`, dim 3", stacks(["spline"], 3)
    yield "`local`", local_layers()
    yield "`spline`, dim 2", stacks(["spline"], 2)
    for dim in (16, 1024):
        variants = stacks(["spline"], dim) + stacks(["cauchy"], dim)
        yield f"`spline` and `cauchy`, dim {dim:,}", variants
    yield "`vmf`, `cauchy`, `acg` and `poisson` in one stack, dim 3", stacks(_STARTS, 3)
    yield "`vmf`, dim 16", stacks(["vmf"], 16)


def resources(variants: Sequence[Variant | LocalVariant], target: GPUTarget) -> str:
    """The most registers of a forward and of a backward kernel, and any spill."""
    try:
        usages = [usage for variant in variants for usage in compile_variant(variant, target)]
    except RuntimeError:  # Triton has printed the cause
        return "does not compile"
    forward, backward = (
        max(usage.registers for usage in usages if usage.kernel.endswith("backward") == back)
        for back in (False, True)
    )
    worst = max(usages, key=lambda usage: usage.spilled_bytes)
    spill = f", {worst.spilled_bytes} B spilled in `{worst.kernel}`" if worst.spilled_bytes else ""
    return f"{forward} / {backward}{spill}"


def filling(dims: Sequence[int]) -> str:
    rows = []
    for dim in dims:
        usages = compile_variant(stacks(["spline"], dim)[0], TARGETS["sm_90"])
        registers = next(usage.registers for usage in usages if usage.kernel == "stack_backward")
        tiling = gpu_tiling(dim, 32)
        warps = min(H100.warps, H100.registers // (32 * 8 * -(-registers // 8)))
        room = H100.multiprocessors * min(H100.programs, warps // tiling.warps)
        programs = tiling.blocks(BATCH)
        share = f"{min(1, programs / room):.0%}"
        rows.append((f"{dim:,}", f"{programs:,}", f"{room:,}", share, f"{room * tiling.block:,}"))
    header = [
        "dim",
        f"programs for {BATCH:,} points",
        "an H100 holds",
        "filled",
        "batch that fills",
    ]
    return table(header, rows)


def main() -> None:
    print(f"Triton {triton.__version__}\n")
    print(table(["registers, forward / backward", *TARGETS], []), end="")
    for name, variants in families():
        cells = [resources(variants, target) for target in TARGETS.values()]
        print(f"| {' | '.join([name, *cells])} |", flush=True)
    print(f"\n{filling([3, 1024])}")


if __name__ == "__main__":
    main()
