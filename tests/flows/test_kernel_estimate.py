import pytest
import torch
from scipy.spatial import KDTree
from torch.testing import assert_close

import torchsphere as ts
from tests.flows.checks import integral, random_directions


@pytest.mark.parametrize("dim", [2, 3, 5, 20])
@pytest.mark.parametrize("fused", [True, False])
def test_one_scale_against_its_formula(dim, fused, device):
    points, x = random_directions(60, dim), random_directions(21, dim).requires_grad_(not fused)
    chords = torch.from_numpy(KDTree(points).query(points, 4)[0][:, 3])
    root = 2 / (0.5 * chords + 1e-3)
    kernels = ts.SphericalCauchy(points, (root - 1) / (root + 1))
    expected = kernels.log_prob(x[:, None]).exp().mean(-1).log()
    law = ts.KernelEstimate(dim, [3], [0.5], [1e-3]).fit(points.to(device))()
    log_prob = law.log_prob(x.to(device)).cpu()
    assert_close(log_prob, expected)
    if not fused:
        slopes = [torch.autograd.grad(value.sum(), x)[0] for value in (log_prob, expected)]
        assert_close(*(slope - (slope * x).sum(-1, keepdim=True) * x for slope in slopes))


def test_several_scales_integrate_to_one_and_samples_follow():
    points = ts.SphericalCauchy(random_directions(1, 3)[0], 0.6).sample((200,))
    law = ts.KernelEstimate(3, floors=[0.05]).fit(points)()
    assert integral(law) == pytest.approx(1, abs=1e-6)
    ratios = (-law.log_prob(law.sample((100_000,)))).exp() / (4 * torch.pi)
    assert abs(ratios.mean() - 1) < 4 * ratios.std() / len(ratios) ** 0.5


def test_spikes_are_weighed_only_where_points_repeat():
    points = random_directions(300, 3)
    assert ts.KernelEstimate(3).fit(points)().log_prob(points).mean() < 0
    assert ts.KernelEstimate(3).fit(points.repeat(3, 1))().log_prob(points).mean() > 10


def test_a_fresh_module_takes_a_fitted_state():
    x, fresh = random_directions(30, 3), ts.KernelEstimate(3)
    fitted = ts.KernelEstimate(3).fit(x)
    fresh.load_state_dict(fitted.state_dict())
    assert_close(fresh().log_prob(x), fitted().log_prob(x))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ts.KernelEstimate(3)(), "no centres yet"),
        (lambda: ts.KernelEstimate(3, floors=[0]), "floors"),
        (lambda: ts.KernelEstimate(3).fit(torch.ones(9, 3)), "norm 1.732"),
        (lambda: ts.KernelEstimate(3).fit(torch.eye(4)), r"shape \(n, 3\)"),
        (lambda: ts.KernelEstimate(3).fit(torch.eye(3)[:1]), "from 3 to"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ts.InputError, match=message):
        call()
