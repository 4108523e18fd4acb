import copy

import pytest
import torch
from scipy.spatial import KDTree
from torch._subclasses import FakeTensorMode
from torch.testing import assert_close

import torchsphere as ts
from tests.models.checks import integral, random_directions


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


@pytest.mark.parametrize("fused", [True, False])
@pytest.mark.parametrize(("cast", "tolerance"), [("half", 0), ("bfloat16", 0), ("float", 5e-3)])
def test_a_cast_of_the_module_that_holds_it_keeps_its_spikes(cast, tolerance, fused):
    x = random_directions(30, 3)
    holder = torch.nn.ModuleList([ts.KernelEstimate(3).fit(x.repeat(3, 1))])
    with ts.set_fused(fused):
        before = holder[0]().log_prob(x)
        after = getattr(holder, cast)()[0]().log_prob(x)
    assert_close(after.double(), before, rtol=0, atol=tolerance)


@pytest.mark.parametrize("strict", [True, False])
@pytest.mark.parametrize("fault", ["no keys", "one key", "another dim", "not a tensor"])
def test_a_load_that_brings_no_estimate_keeps_the_fitted_one(fault, strict):
    estimate = ts.KernelEstimate(3).fit(random_directions(30, 3))
    before = copy.deepcopy(estimate.state_dict())
    state = {
        "no keys": {},
        "one key": {"centres": random_directions(30, 3)},
        "another dim": ts.KernelEstimate(4).fit(random_directions(30, 4)).state_dict(),
        "not a tensor": before | {"centres": before["centres"][:5].tolist()},
    }[fault]
    if state or strict:
        with pytest.raises(RuntimeError, match="not a kernel estimate" if state else "Missing"):
            estimate.load_state_dict(state, strict)
    else:
        assert estimate.load_state_dict(state, strict).missing_keys == list(before)
    assert_close(estimate.state_dict(), before, rtol=0, atol=0)


def test_it_fits_cpu_points_whatever_the_default_device():
    points, estimate = random_directions(30, 3), ts.KernelEstimate(3)
    with torch.device("meta"):
        estimate.fit(points)
    assert_close(estimate.state_dict(), ts.KernelEstimate(3).fit(points).state_dict())


def test_a_device_without_float64_is_refused():
    with FakeTensorMode(), pytest.raises(ts.InputError, match="MPS lacks"):
        ts.KernelEstimate(3)._apply(lambda tensor: torch.empty(0, device="mps"))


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
