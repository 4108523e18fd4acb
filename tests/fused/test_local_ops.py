"""The local block's kernels against the plain path, on the CPU and in Triton's interpreter."""

import pytest
import torch
from torch.testing import assert_close

from tests.fused.checks import (
    LAYOUT,
    LOCAL,
    assert_as_accurate_as_the_plain_path,
    assert_paths_agree,
    local_problem,
    values_and_gradients,
)
from torchsphere.formulas.local import find_cap
from torchsphere.formulas.local_grids import local_grids
from torchsphere.formulas.tensors import stack, unstack
from torchsphere.fused.local_ops import fused_local, local_loss_and_gradient, unfused_local


@pytest.mark.parametrize("to_uniform", [True, False])
class TestAgainstPlainPath:
    @pytest.mark.parametrize("n", [1, 129])
    def test_values_and_gradients(self, to_uniform, n, backend):
        assert_paths_agree(*local_problem(n), LAYOUT, to_uniform, device=backend, moves=LOCAL)

    @pytest.mark.slow_if(lambda to_uniform, backend: backend == "triton" and not to_uniform)
    def test_float32_is_as_accurate_as_the_plain_path(self, to_uniform, backend):
        arguments = (*local_problem(128, torch.float32), LAYOUT, to_uniform)
        assert_as_accurate_as_the_plain_path(*arguments, device=backend, moves=LOCAL)

    @pytest.mark.slow_if(lambda to_uniform, backend: backend == "triton" and not to_uniform)
    def test_centres_and_extreme_parameters_stay_finite(self, to_uniform, backend):
        x, table = local_problem(60, torch.float32)
        cap, _ = find_cap(unstack(x, -1), local_grids(*LAYOUT).entries[-1 if to_uniform else 0])
        arguments = (torch.cat([x, stack(cap.axis, -1)]), 100 * table, LAYOUT, to_uniform)
        results = values_and_gradients(fused_local, *arguments, device=backend)
        assert all(result.isfinite().all() for result in results)

    def test_nan_is_not_hidden(self, to_uniform, backend):
        x, table = (tensor.to(backend) for tensor in local_problem(3))
        x[1, 0] = torch.nan
        assert fused_local(x, table, LAYOUT, to_uniform)[1].isnan().tolist() == [False, True, False]


def test_the_loss_and_gradient_without_autograd(backend):
    x, table = (tensor.to(backend) for tensor in local_problem())
    loss = -unfused_local(x, table.requires_grad_(), LAYOUT, True)[1].mean()
    expected = (loss, *torch.autograd.grad(loss, table))
    assert_close(local_loss_and_gradient(x, table, LAYOUT), expected, rtol=1e-9, atol=1e-9)


@pytest.mark.slow_if(lambda backend: backend == "triton")
def test_opcheck(backend):
    (x, table), options = (t.to(backend) for t in local_problem(7)), (*LAYOUT, True)
    grads = (torch.randn_like(x), torch.randn_like(x[:, 0]))
    torch.library.opcheck(torch.ops.torchsphere.local_backward, (*grads, x, table, *options))
    arguments = (x.requires_grad_(), table.requires_grad_(), *options)
    torch.library.opcheck(torch.ops.torchsphere.local, arguments)


def test_a_table_of_the_wrong_length_never_reaches_the_kernel():
    x, table = local_problem()
    with pytest.raises(ValueError, match=f"{len(table)} caps"):
        fused_local(x, table[1:], LAYOUT, True)
