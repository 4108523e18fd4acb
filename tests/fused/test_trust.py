"""Where Triton is absent, fails or is wrong: one warning, and the plain path's results."""

import sys
import warnings

import pytest
import torch
from torch.testing import assert_close

import torchsphere as ts
from tests.fused.checks import LAYOUT, LOCAL, assert_paths_agree, local_problem, problem
from torchsphere.fused import trust
from torchsphere.fused.local_ops import local_loss_and_gradient
from torchsphere.fused.ops import loss_and_gradients
from torchsphere.fused.paths import path_of
from torchsphere.fused.switch import refusals
from torchsphere.support.errors import InputError

pytest.importorskip("triton", reason="Triton is for Linux only")


@pytest.fixture(autouse=True)
def first_use(monkeypatch):
    monkeypatch.setattr(trust, "_trusted", set())
    with ts.set_fused("triton"):
        yield
    refusals.clear()


def absent(monkeypatch):
    monkeypatch.setitem(sys.modules, "triton", None)
    for name in [name for name in sys.modules if name.startswith("torchsphere.fused.gpu.")]:
        monkeypatch.delitem(sys.modules, name)
    return "Triton is not installed"


def without_a_compiler(monkeypatch):
    def fail(*_):
        raise RuntimeError("Failed to find C compiler.")

    monkeypatch.setattr("torchsphere.fused.gpu.launch.TritonRun.launch", fail)
    return "could not run the kernel .* Failed to find C compiler"


def losing_sums(monkeypatch):
    monkeypatch.setattr("triton.language.atomic_add", lambda *_, **__: None)
    return "disagrees with the plain path: its gradient in the (bump axes|caps)"


@pytest.mark.parametrize("first", ["stack", "local"])
@pytest.mark.parametrize("fault", [absent, without_a_compiler, losing_sums])
def test_a_warning_names_the_cause(fault, first, monkeypatch):
    (x, layers), (_, table) = problem("bump", 3), local_problem()
    calls = [
        lambda: assert_paths_agree(x, layers, "bump", True),
        lambda: assert_paths_agree(x, table, LAYOUT, False, moves=LOCAL),
    ]

    def shortcuts():
        return loss_and_gradients(x, [(layers, "bump")]), local_loss_and_gradient(x, table, LAYOUT)

    def use_everything():
        for call in calls if first == "stack" else reversed(calls):
            call()
        return shortcuts()

    with pytest.warns(UserWarning, match=fault(monkeypatch)) as caught:
        results = use_everything()
    assert len(caught) == (1 if fault is absent else 3)  # the device, or each variant
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert_close(use_everything(), results)
    with ts.set_fused(True):
        assert_close(results, shortcuts())


def test_a_wrong_gradient_of_one_kind_costs_its_variant_alone(monkeypatch):
    from torchsphere.fused.gpu.run import TritonStackRun

    def slightly_wrong(run, *cotangents, backward=TritonStackRun.backward):
        x_grad, grad = backward(run, *cotangents)
        if len(run.layout.kinds) > 1:
            run.layout.by_kind(grad)[1][..., 3:] *= 1.002
        return x_grad, grad

    monkeypatch.setattr(TritonStackRun, "backward", slightly_wrong)
    with pytest.warns(
        UserWarning, match="gradient in the vmf shapes has a relative error of 2.0e-03"
    ):
        ts.SphereFlow(3, ["acg", "vmf"])().log_prob(torch.eye(3))
    assert path_of("cpu").name == "Triton kernels"
    assert len(refusals) == 1


def test_the_path_says_why_the_default_layers_were_refused(monkeypatch):
    cause = without_a_compiler(monkeypatch)
    with pytest.warns(UserWarning, match=cause) as caught:
        path = path_of("cpu")
    assert not path.is_fused
    assert path.reason in str(caught[0].message)


def test_a_variant_is_checked_once_whatever_the_callers_mode(monkeypatch):
    checked, fault = [], trust._fault
    monkeypatch.setattr(trust, "_fault", lambda *a: checked.append(a[0]) or fault(*a))
    flow, x = ts.SphereFlow(3, ["acg"]), torch.eye(3)
    state = torch.get_rng_state()
    with torch.inference_mode(), torch.autocast("cpu"):
        flow().log_prob(x), flow().log_prob(x[:1])
    assert torch.equal(state, torch.get_rng_state())
    flow().sample()
    assert [variant.to_uniform for variant in checked] == [True, False]
    assert not refusals


def test_each_device_says_which_path_it_takes():
    assert path_of("cpu").name == "Triton kernels"
    assert str(path_of("cpu", dim=5000)) == "plain path (the Triton kernels stop at dim 4096)"
    assert str(path_of("meta")) == "plain path (there are no kernels for meta)"
    with ts.set_fused(True):
        assert path_of("cpu").name == "CPU kernels"
    with ts.set_fused(False):
        assert "switched off" in path_of("cpu").reason
    with pytest.raises(InputError, match='True, False or "triton"'):
        ts.set_fused("cuda")
