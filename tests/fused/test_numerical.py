"""The layers without a closed form, against the laws' own transports, which use other rules."""

import pytest
import torch
from torch.testing import assert_close

from tests.fused.checks import assert_paths_agree, problem, values_and_gradients
from tests.fused.test_closed_forms import assert_as_accurate_as_the_law, by_the_law
from torchsphere.formulas.plain import plain_stack

both_ways = pytest.mark.parametrize("to_uniform", [True, False])
CASES = [("vmf", 2), ("vmf", 16), ("power", 4), ("poisson", 768), ("cardioid-4", 2)]


def from_pole_to_pole(dim):
    """Points `[angles, 1, dim]`, and one layer about the first axis for each of many shapes."""
    near = torch.cat([torch.zeros(1), torch.logspace(-6, 0.15, 12), torch.tensor([1.55])]).double()
    x = torch.zeros(2 * len(near), 1, dim, dtype=torch.float64)
    x[:, 0, 0], x[:, 0, 1] = torch.cat([near.cos(), -near.cos()]), near.sin().repeat(2)
    shapes = torch.tensor([-100.0, -9, -2, 0, 3, 5, 7, 9, 12, 100])
    layers = torch.zeros(len(shapes), 1, dim + 1, dtype=torch.float64)
    layers[:, 0, 0], layers[:, 0, dim] = 1, shapes
    return x, layers


@both_ways
@pytest.mark.parametrize("dim", [2, 4, 64, 4096])
@pytest.mark.parametrize("kind", ["vmf", "power", "poisson", "cardioid", "cardioid-8"])
def test_the_plain_path_at_poles_and_extremes(kind, dim, to_uniform):
    arguments = (*from_pole_to_pole(dim), kind, to_uniform)
    y, log_det, *grads = values_and_gradients(plain_stack, *arguments)
    assert_close((y, log_det), by_the_law(*arguments), rtol=1e-8, atol=1e-8)
    assert all(grad.isfinite().all() for grad in grads)


@pytest.mark.slow_if(lambda kind, dim, to_uniform: (kind, dim, to_uniform) != ("vmf", 16, True))
@both_ways
@pytest.mark.parametrize(("kind", "dim"), CASES)
def test_float32_kernels_are_right_to_rounding(kind, dim, to_uniform):
    x, layers = (tensor.float() for tensor in from_pole_to_pole(dim))
    assert_as_accurate_as_the_law(x, layers, kind, to_uniform)


@pytest.mark.parametrize(
    ("kind", "batch", "to_uniform"),
    [("vmf", (), True), ("power", (9,), False), ("poisson", (), False), ("cardioid-3", (9,), True)],
)
def test_the_gradients_that_the_kernels_sum_in_their_loops(kind, batch, to_uniform):
    assert_paths_agree(*problem(kind, 5, (3, 9), batch, layers=2), kind, to_uniform)


@both_ways
def test_second_derivatives(to_uniform):
    inputs = [tensor.requires_grad_() for tensor in problem("vmf", 4, (2,), layers=1)]
    assert torch.autograd.gradgradcheck(
        lambda *inputs: plain_stack(*inputs, "vmf", to_uniform), inputs, fast_mode=True
    )
