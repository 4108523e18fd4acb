"""What is particular to the Triton kernels, as far as it shows without a device."""

import ast
import gc
import re
import weakref

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import torchsphere as ts
from tests.device_operations import device_operations
from tests.fused.checks import (
    LAYOUT,
    LOCAL,
    assert_paths_agree,
    deterministic,
    local_problem,
    problem,
    values_and_gradients,
)
from tests.models.checks import random_directions
from torchsphere.formulas.local_grids import local_grids
from torchsphere.fused.local_ops import fused_local, local_loss_and_gradient
from torchsphere.fused.ops import fused_stack, loss_and_gradients

pytestmark = pytest.mark.usefixtures("interpreter")


@pytest.fixture
def tiled_as_on_a_gpu(monkeypatch):
    """With so few programs that each takes several blocks."""
    from torchsphere.fused.gpu.vectors import gpu_tiling

    monkeypatch.setattr(
        "torchsphere.fused.gpu.launch.tiling_on",
        lambda device, dim: gpu_tiling(dim, 32)._replace(most_programs=3),
    )
    monkeypatch.setattr("torchsphere.fused.ops.is_trusted", lambda *_: True)


@pytest.mark.slow_if(lambda dim: dim == 1024)
@pytest.mark.parametrize(
    ("kind", "dim", "points", "batch"),
    [
        ("spline", 3, (135,), ()),
        ("bump", 3, (2, 110), (110,)),
        ("bump", 6, (23, 7), (7,)),
        ("spline", 1024, (4,), ()),
        ("cauchy", 4096, (3, 2), (2,)),
    ],
)
def test_programs_reuse_their_scratch_memory(kind, dim, points, batch, tiled_as_on_a_gpu):
    assert_paths_agree(*problem(kind, dim, points, batch, layers=2), kind, True)


def test_deterministic_local_gradients_in_chunks(tiled_as_on_a_gpu, monkeypatch):
    monkeypatch.setattr("torchsphere.fused.gpu.local.copies_that_fit", lambda size: 100)
    with deterministic():
        assert_paths_agree(*local_problem(130), LAYOUT, True, moves=LOCAL)


@pytest.mark.slow
def test_the_order_of_the_programs_changes_no_bit(monkeypatch):
    from triton.runtime.interpreter import interpreter_builder as builder

    def repeats(*arguments):
        first, in_order = values_and_gradients(*arguments), builder.set_grid_idx
        with monkeypatch.context() as patch:
            patch.setattr(
                builder,
                "set_grid_idx",
                lambda x, *rest: in_order(builder.grid_dim[0] - 1 - x, *rest),
            )
            return all(map(torch.equal, first, values_and_gradients(*arguments)))

    assert repeats(fused_stack, *problem("bump", 3, (300,)), "bump", True)
    assert repeats(fused_stack, *problem("bump", 3, (100, 3), (3,)), "bump", True)
    local = (fused_local, *local_problem(200), LAYOUT, True)
    assert not repeats(*local)
    with deterministic():
        assert repeats(*local)


@pytest.fixture
def launches(monkeypatch):
    """In place of each launch, the bytes of its arrays."""
    from torchsphere.fused.gpu.launch import TritonRun
    from torchsphere.fused.gpu.vectors import gpu_tiling

    sizes = []
    monkeypatch.setattr(TritonRun, "launch", lambda *a: sizes.append(sum(t.nbytes for t in a[-1])))
    monkeypatch.setattr("torchsphere.fused.gpu.launch.tiling_on", lambda _, d: gpu_tiling(d, 32))
    for module in ("ops", "local_ops"):
        monkeypatch.setattr(f"torchsphere.fused.{module}.is_trusted", lambda *_: True)
        monkeypatch.setattr(f"torchsphere.fused.{module}.takes_triton", lambda device: True)
    return sizes


@pytest.mark.parametrize(("dim", "n"), [(3, 2**20), (1024, 2**13)])
def test_memory_does_not_grow_with_layers_times_batch(dim, n, launches):
    x, layers = torch.empty(n, dim, device="meta"), torch.empty(4096, dim + 17, device="meta")
    loss_and_gradients(x, [(layers, "spline")])
    if dim == 3:
        table = torch.empty(local_grids(4096, 1, 1).caps, device="meta")
        local_loss_and_gradient(x, table, (4096, 1, 1))
        with deterministic():
            local_loss_and_gradient(x, table, (4096, 1, 1))
    assert max(launches) < 2**29 + 4 * x.nbytes + 3 * layers.nbytes < len(layers) * x.nbytes / 50


def test_a_step_is_a_few_operations_at_any_depth_and_never_waits(launches, monkeypatch):
    monkeypatch.setattr(torch.distributions.Distribution, "_validate_args", False)
    x = random_directions(1024, 3).float()

    def operations(depth):
        flow = ts.SphereFlow(3, [("local", depth), ("spline", depth)])
        optimizer = torch.optim.Adam(flow.parameters(), fused=True)

        def step():
            optimizer.zero_grad()
            (-flow().log_prob(x).mean()).backward()
            optimizer.step()

        step()
        with device_operations() as counts:
            step()
        assert (counts.waits, counts.uploads) == ([], 0)
        return counts.operations

    assert operations(2) == operations(1024)
    assert "triton stack_backward" in operations(2)
    assert len(operations(2)) <= 30


def test_no_tensor_that_an_op_puts_on_a_device_outlives_it(launches, monkeypatch):
    """CUDA graphs own the memory that is allocated during their warm-up."""
    from torchsphere.fused.gpu.launch import TritonRun

    made = []
    monkeypatch.setattr(TritonRun, "launch", lambda *a: made.extend(map(weakref.ref, a[-1])))

    def step():
        x, layers = torch.empty(9, 3, device="meta"), torch.empty(2, 4, device="meta")
        loss_and_gradients(x, [(layers, "vmf"), (layers, "acg")])
        local_loss_and_gradient(x, x.new_empty(local_grids(*LAYOUT).caps), LAYOUT)

    step()
    gc.collect()
    assert len(made) > 20
    assert [tensor() for tensor in made if tensor() is not None] == []


def test_the_count_notices_waits_and_uploads():
    with device_operations() as counts:
        total = torch.tensor([1.0, 2.0]).sum()
        total.item(), total.tolist()
    assert (counts.operations, len(counts.waits), counts.uploads) == (["sum"], 2, 1)


@pytest.mark.slow
def test_a_short_training_run_matches_the_plain_path(tmp_path, monkeypatch):
    from torchsphere.fused.gpu.launch import TritonRun

    points = ts.VonMisesFisher(torch.eye(3).double()[0], 5.0).sample((150,))
    np.save(tmp_path / "points.npy", points.numpy())
    config = {
        "figures": False,
        "device": "cpu",
        "dtype": "float64",
        "data": {"path": str(tmp_path / "points.npy")},
        "model": {"layers": [{"local": 2}, {"spline": 2}, "vmf", "bump"]},
        "training": {"steps": 6, "batch_size": 64, "learning_rate": 0.05, "validate_every": 6},
    }
    plain = ts.train(config, f"output={tmp_path / 'plain'}", "fused=false")
    kernels, launch = set(), TritonRun.launch
    monkeypatch.setattr(TritonRun, "launch", lambda *a: kernels.add(a[1].__name__) or launch(*a))
    fused = ts.train(config, f"output={tmp_path / 'fused'}")
    assert {"write_stack_backward", "write_local_backward"} <= kernels
    assert_close(fused.model.state_dict(), plain.model.state_dict(), rtol=0, atol=1e-8)
    assert fused.metrics["test_nll"] == pytest.approx(plain.metrics["test_nll"], abs=1e-8)
    assert fused.metrics["test_nll"] < np.log(4 * np.pi) - 0.1


def test_compiled_loops_carry_every_variable_that_they_assign(tmp_path, monkeypatch):
    """Triton's IR against the kernel's source. The interpreter cannot tell them apart."""
    from experiments.speed.compile_gpu import TARGETS, compiled_kernels, stacks

    def assigned(loop):
        names = [
            node.id for node in ast.walk(loop) if isinstance(getattr(node, "ctx", 0), ast.Store)
        ]
        return {name for name in names if name.startswith("carried")}

    monkeypatch.setenv("TRITON_CACHE_DIR", str(tmp_path))
    counts = []
    for kernel in compiled_kernels(stacks(["bump"], 6)[1], TARGETS["sm_90"]):
        tree = ast.parse(kernel.src.fn.src)
        first_lines = {}
        for node in ast.walk(tree):
            if isinstance(node, ast.Name):
                first_lines[node.id] = min(node.lineno, first_lines.get(node.id, node.lineno))
        loops = sorted(
            (n for n in ast.walk(tree) if isinstance(n, ast.For)), key=lambda n: n.lineno
        )
        wanted = [sum(first_lines[name] < loop.lineno for name in assigned(loop)) for loop in loops]
        headers = [line for line in kernel.asm["source"].splitlines() if "scf.for" in line]
        arguments = [re.search(r"iter_args\((.*?)\)|$", header)[1] or "" for header in headers]
        assert [text.count("=") for text in arguments] == wanted
        counts += wanted
    assert max(counts) >= 6


@pytest.mark.slow
def test_the_kernels_compile_without_spills(tmp_path, monkeypatch):
    """Every variant on every target takes minutes: that is `experiments/speed/compile_gpu.py`."""
    from experiments.speed.compile_gpu import TARGETS, compile_variant, local_layers, stacks

    monkeypatch.setenv("TRITON_CACHE_DIR", str(tmp_path))
    jobs = [(local_layers()[0], target) for target in TARGETS.values()]
    jobs += [(stacks(["spline"], 3)[0], TARGETS["sm_90"])]
    jobs += [(stacks(["vmf", "cauchy", "acg", "poisson"], 3)[1], TARGETS["gfx942"])]
    usages = [usage for job in jobs for usage in compile_variant(*job)]
    assert len(usages) == 2 * len(TARGETS) + 4 + 10
    assert all(usage.registers > 0 and usage.spilled_bytes == 0 for usage in usages)
