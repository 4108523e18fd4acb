"""Every law, and every transform inside one, under the machinery of PyTorch."""

import pytest
import torch
from torch.distributions import kl_divergence
from torch.testing import assert_close

import torchsphere as ts
from tests.cases import LAWS, TRANSFORMS, Case, draw, each, last_dim, points
from tests.fake_cuda import fake_cuda
from tests.versions import COPIES_LAWS_IN_ONE_GRAPH


def over_a_base(case):
    def build(raw):
        return ts.TransportedDistribution(LAWS["cauchy"].build(raw.flip(-2)), case.build(raw))

    return Case(build, case.dims)


CASES = {**LAWS, **{name: over_a_base(case) for name, case in TRANSFORMS.items()}}

# Quadrature and roots make long graphs, so a few laws stand for all that share that code.
SHARED_CODE = {"cardioid-3", "watson", "girdle", "own-target"}
SHARED_CODE |= {f"to-{name}" for name in (*SHARED_CODE, "uniform", "cauchy", "acg")}
# These take several seconds each to trace.
LONG_GRAPHS = [CASES[name] for name in ("kent", "bingham", "tangent-vmf")]
COMPOSED = [case for name, case in CASES.items() if name.endswith("-vmf") or "to-" in name]


def dims_to_trace(case):
    if case is CASES["vmf"]:
        return (3, 4)
    return () if any(case is CASES[name] for name in SHARED_CODE) else (3,)


@pytest.mark.slow_if(lambda case: case in LONG_GRAPHS + COMPOSED)
@each(CASES, dims_to_trace)
def test_compiles_to_one_graph(case, dim):
    def function(raw, x):
        law = case.build(raw)
        return law.log_prob(x), law.rsample((2,)) if law.has_rsample else law.sample((2,))

    torch.compiler.reset()
    raw, x = draw(dim), points(dim, (4,))
    results = []
    compiled = torch.compile(function, fullgraph=COPIES_LAWS_IN_ONE_GRAPH, backend="eager")
    for run in (function, compiled):
        torch.manual_seed(1)
        results.append(run(raw, x))
    assert_close(*results)


class Queries(torch.nn.Module):
    """Densities under one law and under a law for each row, and a draw from each of those."""

    def __init__(self, case):
        super().__init__()
        self.case = case

    def forward(self, one, raw, x):
        law = self.case.build(raw)
        return self.case.build(one).log_prob(x), law.log_prob(x), law.sample()


# A transport to a target runs the code of that target's own density and sampler.
@pytest.mark.slow_if(lambda case: case in LONG_GRAPHS + COMPOSED)
@each({name: CASES[name] for name in CASES if not name.startswith("to-")}, dims_to_trace)
def test_exports_with_a_dynamic_batch(case, dim):
    module, rows = Queries(case), {0: torch.export.Dim("rows")}
    example = (draw(dim), draw(dim, (6,)), points(dim, (6,)))
    exported = torch.export.export(module, example, dynamic_shapes=(None, rows, rows), strict=False)
    for size in (1, dim):
        inputs, results = (draw(dim), draw(dim, (size,)), points(dim, (size,))), []
        for run in (module, exported.module()):
            torch.manual_seed(1)
            results.append(run(*inputs))
        assert_close(*results)


@each(CASES, last_dim)
def test_function_transforms(case, dim, unvalidated):
    def log_prob(raw):
        return case.build(raw).log_prob(x).sum() + 0 * raw.sum()

    raw, x = draw(dim, (2,)).requires_grad_(), points(dim, (4, 1))
    (expected,) = torch.autograd.grad(log_prob(raw), raw)
    raw = raw.detach()
    assert_close(torch.func.vmap(torch.func.grad(log_prob))(raw), expected)
    assert_close(torch.func.jacrev(log_prob)(raw), expected)
    assert_close(torch.func.jvp(log_prob, (raw,), (raw,))[1], (expected * raw).sum())
    sampler = torch.func.vmap(lambda raw: case.build(raw).sample(), randomness="different")
    first, second = sampler(raw[:1].expand_as(raw))
    assert_close(first.norm(), second.norm())
    assert not torch.allclose(first, second)


@each(CASES, last_dim)
def test_autocast_and_inference_mode_change_nothing(case, dim, device):
    raw, x = draw(dim, (), torch.float32, device), points(dim, (4,), torch.float32, device)

    def run():
        torch.manual_seed(1)
        law = case.build(raw)
        return law.log_prob(x), law.sample((4,))

    expected = run()
    with torch.autocast(device.type, dtype=torch.bfloat16), torch.inference_mode():
        assert_close(run(), expected, atol=1e-6, rtol=0)


# S² has closed forms of its own, so it is checked beside the largest dimension.
@pytest.mark.slow_if(lambda case, dim: case in COMPOSED and dim != case.dims[-1])
@each(CASES, lambda case: sorted({3, case.dims[-1]}))
def test_fake_cuda_tensors_stay_on_their_device_and_are_never_read(case, dim, unvalidated):
    with fake_cuda():
        law = case.build(draw(dim, (2,), torch.float32, "cuda"))
        x = law.rsample((3,)) if law.has_rsample else law.sample((3,))
        results = [x, law.log_prob(x)]
        if isinstance(law, ts.RotationallySymmetric):
            results += [law.projected_cdf(0.5), law.mean, law.entropy()]
        assert {(t.device.type, t.dtype) for t in results} == {("cuda", torch.float32)}


@pytest.mark.parametrize("name", ["vmf", "cauchy", "spline"])
def test_fake_cuda_quantiles_modes_and_divergences(name, unvalidated):
    with fake_cuda():
        raw = draw(4, (2,), torch.float32, "cuda")
        law, uniform, vmf = (CASES[key].build(raw) for key in (name, "uniform", "vmf"))
        pairs = [(law, uniform), (uniform, law), (law, vmf)] + [(law, law)] * (name == "cauchy")
        results = [law.projected_icdf(0.3), law.mode, *(kl_divergence(*pair) for pair in pairs)]
        assert {(t.device.type, t.dtype) for t in results} == {("cuda", torch.float32)}


@pytest.mark.parametrize(("dim", "kappa"), [(3, 0.0), (5, 2.0)])
def test_forward_mode_works_under_no_grad(dim, kappa):
    loc, kappa = points(dim, ()), torch.tensor(kappa, dtype=torch.float64)

    def function(kappa):
        torch.manual_seed(1)
        law = ts.VonMisesFisher(loc, kappa)
        return torch.stack([law.projected_icdf(0.3), law.rsample() @ loc])

    expected = torch.autograd.functional.jacobian(function, kappa)
    with torch.no_grad():
        assert_close(torch.func.jvp(function, (kappa,), (torch.ones_like(kappa),))[1], expected)


def test_validation_works_under_vmap():
    raw, x = draw(3, (2,)), points(3, ())
    for name in ("vmf", "own-target", "bingham", "kent", "scaled-vmf", "transported", "rotation"):
        batched = torch.func.vmap(lambda raw, case=CASES[name]: case.build(raw).log_prob(x))
        assert_close(batched(raw), CASES[name].build(raw).log_prob(x))


def test_fake_cuda_catches_a_stray_tensor_and_a_read():
    with fake_cuda():
        x = torch.ones(3, device="cuda")
        with pytest.raises(RuntimeError, match="device"):
            x[1:] + torch.ones(2)
        with pytest.raises(RuntimeError, match="local_scalar"):
            bool(x[0] > 0)


def test_half_precision_parameters_are_widened():
    loc = points(8, (5,), torch.float32).bfloat16()
    law = ts.VonMisesFisher(loc, torch.tensor(3.0).bfloat16())
    assert law.log_prob(law.rsample()).dtype == law.log_prob(loc).dtype == torch.float32
    with pytest.raises(ValueError, match="has norm 2"):
        ts.VonMisesFisher(2 * torch.eye(3).bfloat16(), 3.0)
