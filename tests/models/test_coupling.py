import pytest
import torch
from torch.testing import assert_close

import torchsphere as ts
from tests.models.checks import random_directions, shaken, tangent_log_det


def coupled(dim, count=3, context=0, dense=True, **options):
    block = {"coupling": count, "hidden": [6], "dense": dense}
    return shaken(ts.SphereFlow(dim, [block], context, hidden=[4], **options))


@pytest.mark.parametrize("dim", [4, 5, 17])
@pytest.mark.parametrize("options", [{}, {"dense": False}, {"context": 2}, {"antipodal": True}])
def test_log_determinants_equal_those_of_the_jacobian_and_points_come_back(dim, options, device):
    flow, x = coupled(dim, **options).to(device), random_directions(4, dim).to(device)
    forward = flow.transform(torch.randn(4, 2, device=device) if flow.context else None)
    for transform in (forward, forward.inv):
        y, log_det = transform.forward_and_log_det(x)
        assert log_det.abs().max() > 0.05
        assert_close(log_det, tangent_log_det(transform, x), rtol=0, atol=1e-9)
        assert_close(transform.inv(y), x, rtol=0, atol=1e-12)


@pytest.mark.parametrize("dtype", [torch.float32, torch.float64])
@pytest.mark.parametrize("part", [slice(0, 3), slice(3, 6)])
@pytest.mark.parametrize("size", [0, 1e-30, 1e-7])
def test_where_a_part_vanishes_the_density_is_continuous_and_has_gradients(dtype, part, size):
    flow, x = coupled(6, 2, dense=False).to(dtype), random_directions(5, 6).to(dtype)
    at, near = x.clone(), x.clone()
    at[:, part] *= size
    near[:, part] *= -1e-5
    at, near = (torch.nn.functional.normalize(y, dim=-1).requires_grad_() for y in (at, near))
    log_prob = flow().log_prob(at)
    assert_close(log_prob, flow().log_prob(near), rtol=0, atol=1e-3)
    grads = torch.autograd.grad(
        log_prob.sum() + flow.transform()(at).sum(), [at, *flow.parameters()]
    )
    assert all(grad.isfinite().all() for grad in grads)


def test_past_dim_256_the_size_is_linear_and_float32_points_come_back():
    def size(dim):
        return sum(p.numel() for p in ts.SphereFlow(dim, [("coupling", 2)]).parameters())

    assert size(4096) - size(2048) == 2 * (size(2048) - size(1024))
    transform = coupled(4096, dense=False).float().transform()
    x = random_directions(3, 4096).float()
    assert_close(transform.inv(transform(x)), x, rtol=0, atol=1e-6)


@pytest.mark.parametrize("layers", ["dense", ("coupling", 2)])
def test_the_start_is_the_angular_gaussian_of_the_data(layers):
    root = torch.randn(6, 6, dtype=torch.float64)
    gaussian = torch.randn(6000, 6, dtype=torch.float64) @ root.T
    points, held_out = torch.nn.functional.normalize(gaussian, dim=-1).split(4000)
    flow = ts.SphereFlow(6, [layers]).double().initialize(points)
    gain = flow().log_prob(held_out) - ts.SphericalUniform(6).log_prob(held_out)
    true_gain = -root.slogdet().logabsdet - 6 * (held_out @ root.inverse().T).norm(dim=-1).log()
    assert gain.mean().item() == pytest.approx(true_gain.mean().item(), abs=0.02)


def test_with_fewer_rows_than_dimensions_the_start_is_no_worse_than_uniform():
    points, held_out = random_directions(540, 64).split([40, 500])
    law = ts.SphereFlow(64, ["dense"]).double().initialize(points)()
    assert law.log_prob(held_out).mean() > ts.SphericalUniform(64).log_prob(points[0]) - 0.5


def test_couplings_learn_a_dependence_that_no_scaling_can():
    def draw(n):
        u = torch.randn(n, 2)
        return torch.nn.functional.normalize(torch.cat([u, u.abs() + 0.2 * torch.randn(n, 2)], -1))

    flow = ts.SphereFlow(4, [{"coupling": 2, "hidden": [32]}]).initialize(draw(1000))
    held_out, optimizer = draw(1000), torch.optim.Adam(flow.parameters(), 0.05)
    angular_gaussian = flow().log_prob(held_out).mean()
    for _ in range(150):
        optimizer.zero_grad()
        (-flow().log_prob(draw(256)).mean()).backward()
        optimizer.step()
    assert flow().log_prob(held_out).mean() > angular_gaussian + 1.5


@pytest.mark.parametrize(
    ("dim", "block", "message"),
    [
        (3, "coupling", "dim 4 or more"),
        (4, {"coupling": 1, "hidden": []}, "number of hidden layers"),
        (4, {"coupling": 1, "hidden": 8}, "list of widths"),
        (4, {"coupling": 1, "dense": "yes"}, "true or false"),
        (60_000, "dense", "number of parameters"),
    ],
)
def test_mistakes_are_named(dim, block, message):
    with pytest.raises(ts.InputError, match=message):
        ts.SphereFlow(dim, [block])
