import pytest

from torchsphere.cli import self_check
from torchsphere.fused.cpu.local import LocalRun
from torchsphere.fused.switch import refusals


@pytest.fixture(autouse=True)
def small(monkeypatch):
    for name, size in (("_LAYERS", 2), ("_BATCH", 64), ("_REPEATS", 1)):
        monkeypatch.setattr(self_check, name, size)


def test_it_prints_the_path_and_a_comparison_for_each_model(command):
    status, out, err = command("check", "--device", "cpu")
    assert (status, err) == (0, "")
    assert "path: CPU kernels" in out
    assert out.count(" ms") == 8


def test_a_wrong_kernel_fails_it(command, monkeypatch):
    forward = LocalRun.forward
    monkeypatch.setattr(LocalRun, "forward", lambda run: (forward(run)[0], run.x[:, 0].clone()))
    status, out, _ = command("check", "--device", "cpu")
    assert status == 1
    assert ["local" in line for line in out.splitlines() if "DISAGREES" in line] == [True]


def test_a_refused_device_fails_it_with_the_cause(command, monkeypatch):
    monkeypatch.setitem(refusals, ("cpu", None), "Triton is not installed")
    status, out, _ = command("check", "--device", "cpu", "--interpret")
    assert status == 1
    assert "path: plain path (Triton is not installed)" in out


def test_a_device_that_is_not_here(command):
    assert "no device 'cuda:99' here, only cpu" in command("check", "--device", "cuda:99").error
