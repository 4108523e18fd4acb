"""What other devices and older versions of torch ask of the laws, checked without them."""

import ast
from contextlib import contextmanager
from pathlib import Path
from types import SimpleNamespace

import pytest
import torch
from torch.distributions import kl_divergence
from torch.testing import assert_close
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import torchsphere as ts
from tests.cases import LAWS, TRANSFORMS, draw, each, last_dim, points
from tests.fake_cuda import fake_cuda
from torchsphere.special.quadrature import constants
from torchsphere.sphere.sampling import seeded

aten = torch.ops.aten


class NoFloat64OnMps(TorchDispatchMode):
    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        result = func(*args, **(kwargs or {}))
        tensors = [t for t in tree_leaves((args, result)) if isinstance(t, torch.Tensor)]
        on_mps = func is not torch.ops.prim.device.default and any(t.is_mps for t in tensors)
        if on_mps and any(t.dtype == torch.float64 for t in tensors):
            raise TypeError(f"MPS has no float64, which {func} needs")
        return result


@contextmanager
def fake_mps(dim):
    """Gives parameters for two laws, and a list whose results must stay float32 on the device."""
    with fake_cuda(), NoFloat64OnMps():
        raw, results = draw(dim, (2,), torch.float32, "mps"), []
        with pytest.raises(TypeError, match="no float64"):
            raw.double()
        yield raw, results
        assert {(t.device.type, t.dtype) for t in results} == {("mps", torch.float32)}


# Fake tensors are slow, so this leaves out the samplers that share the next test's quadrature.
@each(LAWS, lambda case: case.dims[:1] if 3 not in case.dims else (3,))
def test_float32_laws_need_no_float64_on_mps(case, dim, unvalidated):
    with fake_mps(dim) as (raw, results):
        law = case.build(raw)
        results.append(law.log_prob(raw[:, 0]))
        if not any(case is LAWS[name] for name in ("cardioid-3", "watson", "girdle", "own-target")):
            results.append(law.sample())


@pytest.mark.parametrize("name", ["vmf", "kent", "bingham", "tangent-vmf"])
def test_summaries_need_no_float64_on_mps(name, unvalidated):
    with fake_mps(3) as (raw, results):
        law = LAWS[name].build(raw)
        results += [law.entropy(), law.mean, law.variance]
        if name == "bingham":
            results.append(law.mode)
        if name == "vmf":
            cauchy, uniform = (LAWS[other].build(raw) for other in ("cauchy", "uniform"))
            pairs = [(law, uniform), (uniform, law), (law, law), (cauchy, cauchy)]
            results += [kl_divergence(*pair) for pair in pairs]
            results += [law.projected_cdf(0.5), law.projected_icdf(raw[:, 0, 0])]
            results += [LAWS["bump"].build(raw).mode, ts.MobiusTransport(law).inv(raw[:, 0])]


class RoundedProducts(TorchDispatchMode):
    """What TF32 does: the float32 factors of a matrix product keep ten bits."""

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        if func in (aten.mm.default, aten.bmm.default) and args[0].dtype == torch.float32:
            args = [factor.half().float() for factor in args]
        return func(*args, **(kwargs or {}))


@contextmanager
def tf32():
    torch.set_float32_matmul_precision("high")
    try:
        with RoundedProducts():
            yield
    finally:
        torch.set_float32_matmul_precision("highest")


@each({**LAWS, **{f"map-{name}": case for name, case in TRANSFORMS.items()}}, last_dim)
def test_tf32_changes_nothing(case, dim):
    raw, x = draw(dim, (), torch.float32), points(dim, (8,), torch.float32)

    def run():
        torch.manual_seed(1)
        built = case.build(raw)
        if isinstance(built, ts.SphereTransform):
            return built.forward_and_log_det(x), built.inverse_and_log_det(x)
        return built.log_prob(x), built.sample((8,))

    expected, product = run(), x @ raw.T
    with tf32():
        assert (x @ raw.T - product).abs().max() > 1e-4
        assert_close(run(), expected, atol=2e-6, rtol=0)


class Copies(TorchDispatchMode):
    count = 0

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        self.count += func is aten.lift_fresh.default  # a tensor made from Python's numbers
        return func(*args, **(kwargs or {}))


@each(LAWS, last_dim)
def test_constants_are_copied_to_the_device_once(case, dim):
    raw = draw(dim)
    for copies in (Copies(), Copies()):
        with copies:
            law = case.build(raw)
            law.log_prob(law.sample())
    assert copies.count == 0


def test_a_constant_first_met_in_another_mode_serves_autograd():
    numbers, cpu = (1.25, 2.5), torch.device("cpu")
    with fake_cuda():
        constants(numbers, cpu)
    with torch.inference_mode(), Copies() as copies:
        constants(numbers, cpu)
    x = torch.ones(2, dtype=torch.float64, requires_grad=True)
    (x * constants(numbers, cpu)).sum().backward()
    assert (tuple(x.grad.tolist()), copies.count) == (numbers, 1)


def test_seeding_reaches_only_the_device_named(monkeypatch):
    states = {"cuda:0": "first", "cuda:1": "second"}
    history = []

    def set_state(state, device):
        history.append((str(device), state))

    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "get_rng_state", lambda device: states[str(device)])
    monkeypatch.setattr(torch.cuda, "set_rng_state", set_state)
    monkeypatch.setattr(torch.cuda, "manual_seed_all", history.append)
    expected, before = (
        torch.rand(3, generator=torch.Generator().manual_seed(7)),
        torch.get_rng_state(),
    )
    with seeded(7):
        assert torch.equal(torch.rand(3), expected)
    assert torch.equal(torch.get_rng_state(), before)
    assert not history

    generator = SimpleNamespace(manual_seed=lambda seed: SimpleNamespace(get_state=lambda: seed))
    monkeypatch.setattr(torch, "Generator", lambda device: generator)
    with seeded(7, "cuda:1"):
        assert history == [("cuda:1", 7)]
    assert history[1:] == [("cuda:1", "second")]


@pytest.mark.parametrize("folder", ["sphere", "special", "transforms", "distributions"])
def test_no_union_stands_in_isinstance_where_torch_2_6_must_trace_it(folder):
    for path in (Path(ts.__file__).parent / folder).glob("*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "id", "") == "isinstance":
                assert not isinstance(node.args[1], ast.BinOp), f"{path.name}:{node.lineno}"
