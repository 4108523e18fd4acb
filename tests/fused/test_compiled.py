"""The Triton kernels as Triton compiles them, with a GPU's tiling, run by an emulator of PTX.

The interpreter runs a kernel as Python, and so cannot show what the compiler makes of it.
"""

import os
import shutil
from functools import cache
from importlib import import_module
from itertools import product
from pathlib import Path

import pytest
import torch
from torch.testing import assert_close

import torchsphere as ts
from tests.fused.checks import (
    LAYOUT,
    LOCAL,
    MIXTURES,
    ROWS,
    STACK,
    deterministic,
    local_problem,
    mixture_problem,
    problem,
    row_problem,
    values_and_gradients,
)
from torchsphere.formulas.kinds import KINDS
from torchsphere.fused import trust
from torchsphere.fused.layout import layout_of, pack
from torchsphere.fused.switch import refusals

triton = pytest.importorskip("triton", reason="Triton is for Linux only")
slow = pytest.mark.all_kernels
VARIABLES = ("TRITON_LIBCUDA_PATH", "TRITON_CACHE_DIR")


@cache
def installed_emulator():
    """The module, and what it changes in Triton. Those changes are undone until a test asks."""
    with pytest.MonkeyPatch.context() as patch:
        patch.syspath_prepend(os.environ["TORCHSPHERE_EMULATOR"])
        patch.setattr(triton.JITFunction, "run", triton.JITFunction.run)
        patch.setattr(triton.runtime.driver, "_active", None)
        for name in VARIABLES:
            patch.setenv(name, "")
        module = import_module("emulator")
        module.install()
        variables = {name: os.environ[name] for name in VARIABLES}
        return module, triton.JITFunction.run, triton.runtime.driver.active, variables


@pytest.fixture
def emulator(monkeypatch):
    folder = os.environ.get("TORCHSPHERE_EMULATOR")
    if not (folder and Path(folder).is_dir() and shutil.which("gcc")):
        pytest.skip("needs gcc and the PTX emulator: set TORCHSPHERE_EMULATOR to its folder")
    if torch.cuda.is_available():
        pytest.skip("the emulator would replace this machine's CUDA driver")
    from torchsphere.fused.gpu import launch
    from torchsphere.fused.gpu.vectors import gpu_tiling

    module, run, driver, variables = installed_emulator()
    monkeypatch.setattr(triton.JITFunction, "run", run)
    monkeypatch.setattr(triton.runtime.driver, "_active", driver)
    for name, value in variables.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr(launch.TritonRun, "launch_on_cpu", launch.TritonRun.launch_compiled)
    monkeypatch.setattr(launch, "tiling_on", lambda device, dim: gpu_tiling(dim, 32))
    monkeypatch.setattr(trust, "_trusted", set())
    launches = module.launches
    with ts.set_fused("triton"):
        yield module
    module.reverse_order(False)
    failures = dict(refusals)
    refusals.clear()
    assert (failures, module.faults()) == ({}, {})
    assert module.launches > launches


def assert_right_in_both_orders(emulator, moves, x, parameters, *options, parts=lambda g: [g]):
    """Gives whether the order of the threads changed no bit."""

    def results(move, *tensors):
        *others, grad = values_and_gradients(move, *tensors, *options)
        return [*others, *parts(grad)]

    exact = results(moves[1], x.double(), parameters.double())
    plain, runs = results(moves[1], x, parameters), []
    floor = 16 * torch.finfo(x.dtype).eps * exact[2].norm()  # for a gradient that all but vanishes
    for reverse in (False, True):
        emulator.reverse_order(reverse)
        runs.append(results(moves[0], x, parameters))
        for ours, theirs, truth in zip(runs[-1], plain, exact, strict=True):
            rounding = 1e-10 if x.dtype == torch.float64 else 1e-6
            assert (ours - truth).norm() <= 4 * (
                theirs - truth
            ).norm() + rounding * truth.norm() + floor
    return all(map(torch.equal, *runs))


def stack_cases():
    """Dims up to 4 are unrolled, up to 16 looped, and beyond spread over one or more warps."""
    yield ["spline"], 3, True, True, torch.float32
    yield ["acg", "bump"], 8, False, False, torch.float32
    yield pytest.param(["power"], 600, True, True, torch.float32, marks=slow)
    dtypes = (torch.float32, torch.float64)
    for number, kind in enumerate(KINDS):
        for to_uniform, shared in product((True, False), repeat=2):
            other = (2, 4, 8, 16)[(number + to_uniform) % 4] if shared else (40, 600)[number % 2]
            # The higher cardioids differ only in a polynomial, so they share the cases among them.
            is_mine = (number + 2 * to_uniform + shared) % 4 < 1
            dims = [3, other] if kind[-1] not in "2345678" else [3 if shared else other] * is_mine
            for dim in dims:
                dtype = dtypes[(number + shared + (dim == 3) * to_uniform) % 2]
                yield pytest.param([kind], dim, to_uniform, shared, dtype, marks=slow)
    for to_uniform in (True, False):
        yield pytest.param(["cardioid-2"], 3, to_uniform, True, dtypes[0], marks=slow)
    for to_uniform, shared in product((True, False), repeat=2):
        kinds = ["spline", "vmf", "acg", "cauchy"]  # From four kinds on, they are a jump table.
        yield pytest.param(kinds, 3, to_uniform, shared, dtypes[shared], marks=slow)
        yield pytest.param(["spline"], 1024, to_uniform, shared, dtypes[0], marks=slow)
        yield pytest.param(["vmf"], (8, 40)[shared], to_uniform, shared, dtypes[0], marks=slow)
    kinds = ["spline", "vmf", "acg", "cauchy", "poisson", "power", "bump", "cardioid-2"]
    yield pytest.param(kinds, 3, True, True, dtypes[0], marks=slow)
    yield pytest.param(["cauchy", "power"], 4096, True, True, dtypes[0], marks=slow)


@pytest.mark.parametrize(
    ("kinds", "dim", "to_uniform", "shared", "dtype"), list(stack_cases()), ids=str
)
def test_stacks(kinds, dim, to_uniform, shared, dtype, emulator):
    n = 45 if dim <= 16 else 3
    points, batch = ((2 * n,), ()) if shared else ((2, n), (n,))
    problems = [problem(kind, dim, points, batch, layers=1, dtype=dtype) for kind in 2 * kinds]
    parameters, text = pack([(p, kind) for (_, p), kind in zip(problems, 2 * kinds, strict=True)])

    def parts(grad):
        by_kind = layout_of(text, dim, *grad.shape[-2:]).by_kind(grad)
        return [part for layers in by_kind for part in (layers[..., :dim], layers[..., dim:])]

    arguments = (problems[0][0], parameters, text, to_uniform)
    assert assert_right_in_both_orders(emulator, STACK, *arguments, parts=parts)


@pytest.mark.parametrize(
    ("to_uniform", "ordered", "dtype"),
    [
        pytest.param(*case, marks=[] if case == (True, False, torch.float32) else slow)
        for case in product((True, False), (False, True), (torch.float32, torch.float64))
    ],
    ids=str,
)
def test_local_layers(to_uniform, ordered, dtype, emulator):
    with deterministic(ordered):
        arguments = (*local_problem(200, dtype), LAYOUT, to_uniform)
        assert assert_right_in_both_orders(emulator, LOCAL, *arguments) == ordered


@pytest.mark.parametrize(
    ("name", "dim", "numbers", "flag"),
    [
        pytest.param(*case, flag, marks=[] if (case[1], flag) == (8, True) else slow)
        for case in [("line", 1, 34), ("cayley", 3, 9), ("cayley", 4, 16)]
        + [("vmf-density", dim, dim + 1) for dim in (3, 8)]
        for flag in (True, False)
    ],
)
def test_rows(name, dim, numbers, flag, emulator):
    x, rows = row_problem(dim, numbers, (2, 45), (45,), torch.float32 if flag else torch.float64)
    assert assert_right_in_both_orders(emulator, ROWS, x, rows, name, flag)


@pytest.mark.parametrize(
    ("name", "dim", "antipodal", "dtype"),
    [
        ("arc", 3, False, torch.float32),
        pytest.param("arc", 2, False, torch.float64, marks=slow),
        pytest.param("arc", 4, True, torch.float32, marks=slow),
        pytest.param("arc", 8, True, torch.float64, marks=slow),
        pytest.param("vmf", 3, False, torch.float64, marks=slow),
        pytest.param("vmf", 4, True, torch.float32, marks=slow),
    ],
    ids=str,
)
def test_mixtures(name, dim, antipodal, dtype, emulator):
    x, rows = mixture_problem(name, dim, (2, 45), (45,), dtype)
    assert assert_right_in_both_orders(emulator, MIXTURES, x, rows, name, antipodal)


@slow
def test_the_starter_trains_on_a_real_file_as_with_the_cpu_kernels(emulator, data_folder, tmp_path):
    def train(name):
        overrides = [f"data.path={data_folder / 'quakes_all.csv'}", f"output={tmp_path / name}"]
        overrides += ["training.steps=16", "training.batch_size=256", "training.keep=last"]
        return ts.train("starter", *overrides, "dtype=float64", "figures=false", "device=cpu")

    emulated = train("emulated")
    with ts.set_fused(True):
        on_the_cpu = train("cpu")
    assert (emulated.metrics["path"], on_the_cpu.metrics["path"]) == (
        "Triton kernels",
        "CPU kernels",
    )
    assert [block.kind for block in emulated.model.blocks] == ["local", "spline", "cauchy"]
    for ours, theirs in zip(
        emulated.model.parameters(), on_the_cpu.model.parameters(), strict=True
    ):
        # Where a cap's gradient is below Adam's ε, the step magnifies its rounding a million times.
        is_local = ours is emulated.model.blocks[0].caps
        assert_close(ours, theirs, rtol=0, atol=1e-5 if is_local else 1e-7)
    assert emulated.model.blocks[0].caps.abs().max() > 0.01
    assert emulated.metrics["test_nll"] == pytest.approx(on_the_cpu.metrics["test_nll"], abs=1e-8)
