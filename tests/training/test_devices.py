"""What a run would do on a GPU, checked without one."""

from pathlib import Path

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import torchsphere as ts
from tests.device_operations import device_operations
from torchsphere.fused import paths
from torchsphere.training import descent, optimizer, processes
from torchsphere.training.assembly import new_course
from torchsphere.training.config_file import read_config
from torchsphere.training.course import Outcome
from torchsphere.training.processes import Processes
from torchsphere.training.rows.data import SplitData


@pytest.fixture
def gpus(monkeypatch):
    def install(count, path="Triton kernels"):
        def path_of(device, *_):
            return paths.Path(path if device == "cuda" else "CPU kernels", "mock")

        monkeypatch.setattr(torch.cuda, "device_count", lambda: count)
        monkeypatch.setattr(processes, "path_of", path_of)

    return install


@pytest.mark.parametrize(
    ("path", "numbers", "expected"),
    [("Triton kernels", 3, "cuda"), ("plain path", 3, "cpu"), ("plain path", 256, "cuda")],
)
def test_auto_picks_what_should_be_faster(gpus, path, numbers, expected):
    gpus(1, path)
    assert processes.choose_device("auto", torch.float32, numbers).type == expected


def test_each_rank_needs_a_gpu_of_its_own(gpus, monkeypatch):
    for name, value in {"WORLD_SIZE": 4, "LOCAL_WORLD_SIZE": 4, "LOCAL_RANK": 1}.items():
        monkeypatch.setenv(name, str(value))
    gpus(4)
    assert processes.choose_device("auto", torch.float32, 3) == torch.device("cuda", 1)
    gpus(2)
    with pytest.raises(ts.InputError, match=r"4 processes .* torch finds 2"):
        processes.choose_device("auto", torch.float32, 3)


def test_a_run_says_which_path_it_took(config, capsys):
    assert ts.train(config, "device=cpu").metrics["path"] == "CPU kernels"
    assert "training on cpu: CPU kernels" in capsys.readouterr().err
    plain = ts.train(config, "fused=false", "overwrite=true", "training.steps=1")
    assert plain.metrics["path"] == "plain path"


def test_a_compiler_that_fails_costs_one_warning(config, monkeypatch):
    def no_compiler(graph, inputs):
        raise RuntimeError("no C compiler found")

    compiled = descent.compiled_layers
    monkeypatch.setattr(descent, "compiled_layers", lambda: compiled(no_compiler))
    common = "fused=false", "training.steps=3", "overwrite=true"
    with pytest.warns(UserWarning, match="without torch.compile.*no C compiler"):
        run = ts.train(config, *common, "compile=true")
    assert_close(run.model.state_dict(), ts.train(config, *common).model.state_dict())


def test_a_run_that_fails_at_once_can_be_tried_again(config, at_step):
    at_step([0], lambda *_: 1 / 0)
    with pytest.raises(ZeroDivisionError):
        ts.train(config)
    assert not any(Path(config["output"]).iterdir())


@pytest.mark.slow_if(lambda local: not local)
@pytest.mark.parametrize("local", [False, True])
def test_a_default_step_is_a_few_operations_and_never_waits(config, monkeypatch, local):
    pytest.importorskip("triton")
    monkeypatch.setattr(descent, "is_free_to_read", lambda _: False)  # as on a GPU
    monkeypatch.setattr(optimizer, "is_free_to_read", lambda _: False)
    monkeypatch.setattr("torchsphere.training.rows.batches._BLOCK_NUMBERS", 200)
    counted = []
    for depth in (2, 5):
        last = {"layers": [{"local": depth, "grid": 2}], "penalty": 1}
        config["stages"] = [{"layers": depth}, last][: 1 + local]
        overrides = [
            "model.layers=[vmf, scaling]",
            "training.batch_size=32",
            "training.smoothing={}",
        ]
        settings = read_config(config, overrides)
        course = new_course(settings, SplitData(settings.data, 0), Processes(torch.device("cpu")))
        for _ in settings.stages:
            course.advance(Outcome(course.descent.progress, kept=True))
        with ts.set_fused("triton"):
            course.descent.step()
        with device_operations() as counts:
            course.descent.step()
        assert (counts.waits, counts.uploads) == ([], 0)
        counted.append(counts.operations)
    assert counted[0] == counted[1]
    assert len(counted[0]) <= 30


@pytest.mark.parametrize("context", [[], [3]])
def test_neither_a_context_nor_a_mixture_makes_a_step_wait(config, tmp_path, context):
    pytest.importorskip("triton")
    rows = torch.cat([ts.SphericalUniform(3).sample((40,)), torch.randn(40, 1)], -1)
    np.save(path := tmp_path / "rows.npy", rows.numpy())
    config["data"] = {"path": str(path), "columns": [0, 1, 2], "context": context}
    config["model"] = {"kind": "mixture", "components": [{"vmf": 2}, "uniform"]}
    settings = read_config(config)
    course = new_course(settings, SplitData(settings.data, 0), Processes(torch.device("cpu")))
    course.descent.step()
    with device_operations() as counts:
        course.descent.objective.backpropagate(1)
    assert (counts.waits, counts.uploads) == ([], 0)
    with pytest.raises(ts.InputError, match="unit vector"):
        course.model(torch.zeros(1) if context else None).log_prob(torch.ones(3))
