import pytest
import torch
from torch.testing import assert_close

from torchsphere.flows.stack import identity_layers
from torchsphere.geometry import normalize
from torchsphere.kernels.ops import FUSED_KINDS, fused_stack, loss_and_gradient
from torchsphere.layers.plain import plain_stack


def problem(kind, dim, points=(77,), batch=(), layers=19, bins=8, dtype=torch.float64):
    count = torch.Size(batch).numel() * layers
    parameters = identity_layers(kind, count, dim, bins).to(dtype).view(*batch, layers, -1)
    parameters[..., dim:] += 0.5 * torch.randn_like(parameters[..., dim:])
    return normalize(torch.randn(*points, dim, dtype=dtype)), parameters


def values_and_gradients(stack, x, parameters, kind, to_uniform):
    inputs = [tensor.clone().requires_grad_() for tensor in (x, parameters)]
    outputs = stack(*inputs, kind, to_uniform)
    generator = torch.Generator().manual_seed(1)
    cotangents = [torch.randn(out.shape, generator=generator).to(out) for out in outputs]
    return *outputs, *torch.autograd.grad(outputs, inputs, cotangents)


def assert_paths_agree(x, parameters, kind, to_uniform):
    fused = values_and_gradients(fused_stack, x, parameters, kind, to_uniform)
    plain = values_and_gradients(plain_stack, x, parameters, kind, to_uniform)
    assert_close(fused, plain, rtol=1e-9, atol=1e-9)


@pytest.mark.parametrize("to_uniform", [True, False])
@pytest.mark.parametrize("kind", FUSED_KINDS)
class TestAgainstPlainPath:
    @pytest.mark.parametrize("dim", [2, 3, 4, 16, 257])
    def test_shared_parameters(self, kind, to_uniform, dim):
        assert_paths_agree(*problem(kind, dim), kind, to_uniform)

    @pytest.mark.parametrize(
        ("points", "batch"),
        [((), ()), ((21,), (21,)), ((40, 3), (3,)), ((5, 1), (2,)), ((), (9,)), ((2, 4), (2, 1))],
    )
    def test_broadcasting(self, kind, to_uniform, points, batch):
        assert_paths_agree(*problem(kind, 3, points, batch, layers=3), kind, to_uniform)

    @pytest.mark.parametrize("batch", [(), (37,)])
    def test_float32_is_as_accurate_as_the_plain_path(self, kind, to_uniform, batch):
        x, parameters = problem(kind, 3, (37,), batch, layers=6, dtype=torch.float32)
        exact = values_and_gradients(plain_stack, x.double(), parameters.double(), kind, to_uniform)
        fused = values_and_gradients(fused_stack, x, parameters, kind, to_uniform)
        plain = values_and_gradients(plain_stack, x, parameters, kind, to_uniform)
        for ours, theirs, truth in zip(fused, plain, exact, strict=True):
            assert ours.dtype == torch.float32
            assert (ours - truth).norm() <= 4 * (theirs - truth).norm()

    @pytest.mark.parametrize("dim", [2, 3, 16])
    def test_both_poles(self, kind, to_uniform, dim):
        _, parameters = problem(kind, dim, layers=1)
        parameters[0, :dim] = torch.eye(dim)[0]
        poles = torch.cat([parameters[:, :dim], -parameters[:, :dim]])
        assert_paths_agree(poles, parameters, kind, to_uniform)

    @pytest.mark.parametrize("batch", [(), (3,), (40,)])
    @pytest.mark.parametrize("pool", ["torch", "python"])
    def test_several_threads(self, kind, to_uniform, batch, pool, monkeypatch):
        monkeypatch.setattr("torchsphere.kernels.run.task_count", lambda work: 3)
        if pool == "python":
            monkeypatch.setattr("torchsphere.kernels.launch._torch_parallel_for", lambda: None)
        points = (1200 // max(batch, default=1), *batch)
        assert_paths_agree(*problem(kind, 3, points, batch, layers=3), kind, to_uniform)

    def test_extreme_parameters_stay_finite(self, kind, to_uniform):
        x, parameters = problem(kind, 3, (500,), layers=4, dtype=torch.float32)
        parameters[:, 3:] *= 100
        for stack in (fused_stack, plain_stack):
            results = values_and_gradients(stack, x, parameters, kind, to_uniform)
            assert all(result.isfinite().all() for result in results)

    def test_nan_is_not_hidden(self, kind, to_uniform):
        x, parameters = problem(kind, 3, (3,))
        x[1, 0] = torch.nan
        _, log_det = fused_stack(x, parameters, kind, to_uniform)
        assert log_det.isnan().tolist() == [False, True, False]


@pytest.mark.parametrize("bins", [2, 3, 12])
def test_any_number_of_bins(bins):
    assert_paths_agree(*problem("spline", 5, bins=bins), "spline", True)


@pytest.mark.parametrize("kind", FUSED_KINDS)
def test_the_loss_and_gradient_without_autograd(kind):
    x, parameters = problem(kind, 3)
    loss = -plain_stack(x, parameters.requires_grad_(), kind, True)[1].mean()
    expected = (loss.item(), *torch.autograd.grad(loss, parameters))
    assert_close(loss_and_gradient(x, parameters, kind), expected, rtol=1e-9, atol=1e-9)


def test_the_determinant_of_a_deep_stack_does_not_overflow():
    parameters = torch.tensor([0.0, 0, 1, 0, 10]).repeat(500, 1)
    _, log_det = fused_stack(parameters[:1, :3], parameters, "bump", True)
    assert_close(log_det, 500 * ((1 + torch.tensor([10.0]).exp()) / 2).log())


@pytest.mark.parametrize("kind", FUSED_KINDS)
@pytest.mark.parametrize("examples", [1, 5])
def test_opcheck(kind, examples):
    x, parameters = problem(kind, 3, (7, examples), (examples,), layers=2)
    grads = (torch.randn_like(x), torch.randn_like(x[..., 0]))
    torch.library.opcheck(torch.ops.torchsphere.stack_backward, (*grads, x, parameters, kind, True))
    arguments = (x.requires_grad_(), parameters.requires_grad_(), kind, True)
    torch.library.opcheck(torch.ops.torchsphere.stack, arguments)


def test_opcheck_of_the_cauchy_sums():
    x = normalize(torch.randn(11, 3, dtype=torch.float64))
    torch.library.opcheck(torch.ops.torchsphere.cauchy_sums, (x, x[:5], 1 + torch.rand(2, 5)))


@pytest.mark.parametrize("kind", FUSED_KINDS)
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
