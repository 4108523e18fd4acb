"""The stack's kernels against the plain path, on the CPU and in Triton's interpreter."""

import pytest
import torch
from torch.testing import assert_close

from tests.fused.checks import (
    assert_as_accurate_as_the_plain_path,
    assert_paths_agree,
    problem,
    values_and_gradients,
)
from torchsphere.formulas.kinds import KINDS
from torchsphere.formulas.numerical import NumericalFormulas
from torchsphere.formulas.plain import plain_stack
from torchsphere.fused.layout import pack
from torchsphere.fused.ops import fused_stack, loss_and_gradients
from torchsphere.sphere.geometry import normalize

both_ways = pytest.mark.parametrize("to_uniform", [True, False])


def depth(request):
    """On the CPU, more layers than a vector has lanes. The interpreter pays for each."""
    return 3 if request.node.callspec.params["backend"] == "triton" else 19


@both_ways
@pytest.mark.parametrize("kind", ["spline", "bump"])
class TestAgainstPlainPath:
    @pytest.mark.slow_if(
        lambda kind, dim, backend: (backend, kind, dim) == ("triton", "spline", 257)
    )
    @pytest.mark.slow_if(
        lambda dim, backend: dim in (2, 4, 16) if backend == "triton" else dim in (4, 16)
    )
    @pytest.mark.parametrize("dim", [2, 3, 4, 16, 257])
    def test_shared_parameters(self, kind, to_uniform, dim, backend, request):
        x, parameters = problem(kind, dim, layers=depth(request))
        assert_paths_agree(x, parameters, kind, to_uniform, device=backend)

    @pytest.mark.slow_if(
        lambda kind, to_uniform, batch, backend: (
            (backend, kind) == ("triton", "spline") and (batch, to_uniform) != ((3,), True)
        )
    )
    @pytest.mark.parametrize(
        ("points", "batch"),
        [((), ()), ((21,), (21,)), ((50, 3), (3,)), ((5, 1), (2,)), ((), (9,)), ((2, 4), (2, 1))],
    )
    def test_broadcasting(self, kind, to_uniform, points, batch, backend):
        assert_paths_agree(*problem(kind, 3, points, batch), kind, to_uniform, device=backend)

    @pytest.mark.slow_if(lambda kind, backend: (backend, kind) == ("triton", "spline"))
    @pytest.mark.parametrize("batch", [(), (37,)])
    def test_float32_is_as_accurate_as_the_plain_path(self, kind, to_uniform, batch, backend):
        x, parameters = problem(kind, 3, (37,), batch, layers=6, dtype=torch.float32)
        assert_as_accurate_as_the_plain_path(x, parameters, kind, to_uniform, device=backend)

    @pytest.mark.slow_if(
        lambda kind, dim, backend: dim == 16 or (backend, kind) == ("triton", "spline")
    )
    @pytest.mark.parametrize("dim", [2, 3, 16])
    def test_both_poles(self, kind, to_uniform, dim, backend):
        _, parameters = problem(kind, dim, layers=1)
        parameters[0, :dim] = torch.eye(dim)[0]
        poles = torch.cat([parameters[:, :dim], -parameters[:, :dim]])
        assert_paths_agree(poles, parameters, kind, to_uniform, device=backend)

    @pytest.mark.parametrize("batch", [(), (3,), (40,)])
    @pytest.mark.parametrize("pool", ["torch", "python"])
    def test_several_threads(self, kind, to_uniform, batch, pool, monkeypatch):
        monkeypatch.setattr("torchsphere.fused.cpu.run.task_count", lambda work: 3)
        if pool == "python":
            monkeypatch.setattr("torchsphere.fused.cpu.launch._torch_parallel_for", lambda: None)
        points = (1200 // max(batch, default=1), *batch)
        assert_paths_agree(*problem(kind, 3, points, batch), kind, to_uniform)

    @pytest.mark.slow_if(lambda kind, backend: (backend, kind) == ("triton", "spline"))
    def test_extreme_parameters_stay_finite(self, kind, to_uniform, backend):
        x, parameters = problem(kind, 3, (500,), layers=4, dtype=torch.float32)
        parameters[:, 3:] *= 100
        for stack in (fused_stack, plain_stack):
            results = values_and_gradients(stack, x, parameters, kind, to_uniform, device=backend)
            assert all(result.isfinite().all() for result in results)

    def test_nan_is_not_hidden(self, kind, to_uniform, backend):
        x, parameters = problem(kind, 3, (3,))
        x[1, 0] = torch.nan
        _, log_det = fused_stack(x.to(backend), parameters.to(backend), kind, to_uniform)
        assert log_det.isnan().tolist() == [False, True, False]


@pytest.mark.slow_if(lambda dim: dim != 17)
@both_ways
@pytest.mark.parametrize(("dim", "batch"), [(2, ()), (3, ()), (3, (5,)), (17, (5,)), (1024, ())])
def test_every_closed_form_in_one_call(to_uniform, dim, batch, backend):
    formulas = {k: KINDS[k].formulas(dim, 1, to_uniform) for k in KINDS if "spline" not in k}
    kinds = [kind for kind in formulas if not isinstance(formulas[kind], NumericalFormulas)]
    runs = [(problem(kind, dim, (), batch, layers=1)[1], kind) for kind in [*kinds, *kinds[:2]]]
    x, _ = problem("bump", dim, (7, 5))

    def by_runs(x, *layers):
        pairs, total = list(zip(layers, runs, strict=True)), 0
        for parameters, (_, kind) in reversed(pairs) if to_uniform else pairs:
            x, log_det = plain_stack(x, parameters, kind, to_uniform)
            total = total + log_det
        return x, total

    def at_once(x, *layers):
        packed, kind = pack([(new, kind) for new, (_, kind) in zip(layers, runs, strict=True)])
        return tuple(
            y.cpu() for y in fused_stack(x.to(backend), packed.to(backend), kind, to_uniform)
        )

    inputs, cotangents = (x, *(layers for layers, _ in runs)), (torch.randn_like(x), x[..., 0])
    fused, plain = (
        torch.autograd.functional.vjp(f, inputs, cotangents) for f in (at_once, by_runs)
    )
    assert_close(fused, plain, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("n", [1, 31, 128, 129, 300])
def test_ragged_batches(n, backend):
    assert_paths_agree(*problem("bump", 3, (n,)), "bump", True, device=backend)


@pytest.mark.parametrize(("points", "batch"), [((0,), ()), ((0,), (0,)), ((0, 2), (2,))])
def test_an_exported_op_may_meet_no_points(points, batch, backend):
    x, parameters = torch.zeros(*points, 3), torch.ones(*batch, 2, 5)
    assert_paths_agree(x, parameters, "bump", True, device=backend)


@pytest.mark.slow_if(lambda bins, backend: bins == 12 or (backend == "triton" and bins == 2))
@pytest.mark.parametrize("bins", [2, 3, 12])
def test_any_number_of_bins(bins, backend):
    assert_paths_agree(*problem("spline", 5, bins=bins), "spline", True, device=backend)


@pytest.mark.parametrize("kinds", [["spline"], ["bump", "bump"], ["vmf", "bump", "vmf"]], ids=str)
def test_the_loss_and_gradients_without_autograd(kinds, backend):
    x = y = problem("bump", 3)[0].to(backend)
    runs, loss = [(problem(kind, 3)[1].to(backend).requires_grad_(), kind) for kind in kinds], 0
    for layers, kind in reversed(runs):
        y, log_det = plain_stack(y, layers, kind, True)
        loss = loss - log_det.mean()
    expected = (loss, torch.autograd.grad(loss, [layers for layers, _ in runs]))
    assert_close(loss_and_gradients(x, runs), expected, rtol=1e-9, atol=1e-9)


@pytest.mark.slow_if(lambda backend: backend == "triton")
def test_the_determinant_of_a_deep_stack_does_not_overflow(backend):
    parameters = torch.tensor([0.0, 0, 1, 0, 10], device=backend).repeat(500, 1)
    _, log_det = fused_stack(parameters[:1, :3], parameters, "bump", True)
    assert_close(log_det.cpu(), 500 * ((1 + torch.tensor([10.0]).exp()) / 2).log())


@pytest.mark.slow_if(lambda kind, backend: (backend, kind) == ("triton", "spline"))
@pytest.mark.parametrize(("kind", "examples"), [("spline", 1), ("bump", 5)])
def test_opcheck(kind, examples, backend):
    x, parameters = (t.to(backend) for t in problem(kind, 3, (7, examples), (examples,), layers=2))
    grads = (torch.randn_like(x), torch.randn_like(x[..., 0]))
    torch.library.opcheck(torch.ops.torchsphere.stack_backward, (*grads, x, parameters, kind, True))
    arguments = (x.requires_grad_(), parameters.requires_grad_(), kind, True)
    torch.library.opcheck(torch.ops.torchsphere.stack, arguments)


def test_opcheck_of_the_cauchy_sums():
    x = normalize(torch.randn(11, 3, dtype=torch.float64))
    torch.library.opcheck(torch.ops.torchsphere.cauchy_sums, (x, x[:5], 1 + torch.rand(2, 5)))


@pytest.mark.parametrize("kind", ["spline", "bump"])
def test_second_and_batched_derivatives(kind):
    inputs = [tensor.requires_grad_() for tensor in problem(kind, 3, (2,), layers=2)]

    def stack(x, parameters):
        return fused_stack(x, parameters, kind, True)

    assert torch.autograd.gradcheck(stack, inputs, check_batched_grad=True)
    assert torch.autograd.gradgradcheck(stack, inputs, fast_mode=True)


def test_arguments_that_do_not_fit_never_reach_the_kernel():
    x, parameters = problem("spline", 3, (4, 1), (1,))
    with pytest.raises(TypeError, match="float32 or float64"):
        torch.ops.torchsphere.stack(x.float(), parameters, "spline", True)
    with pytest.raises(ValueError, match="do not fit"):
        torch.ops.torchsphere.stack(x.view(2, 2, 3), parameters, "spline", True)
    with pytest.raises(ValueError, match="17 shape parameters"):
        torch.ops.torchsphere.stack(x, parameters, "bump", True)
