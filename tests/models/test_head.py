"""`SphereHead`, the heads of products, and their gated network."""

import pytest
import torch
from torch.nn.functional import normalize
from torch.testing import assert_close

import torchsphere as ts
from tests.models.checks import random_directions, shaken, tangent_log_det


@pytest.mark.usefixtures("plain_path")
@pytest.mark.parametrize(("dim", "antipodal"), [(2, False), (3, False), (4, True), (20, False)])
def test_a_head_is_exact_and_its_draws_have_gradients(dim, antipodal):
    head, context = shaken(ts.SphereHead(dim, 2, antipodal), 0.003), torch.randn(2).double()
    z, transform = random_directions(2, dim), head.transform(context)
    expected = ts.SphericalUniform(dim).log_prob(z) - tangent_log_det(transform, z)
    x = transform(z).detach()
    assert_close(head(context).log_prob(x), expected)
    assert torch.allclose(head(context).log_prob(-x), expected) == antipodal
    head(context).rsample((3,)).sum().backward()
    assert all(parameter.grad.any() for parameter in head.parameters())


@pytest.mark.slow
def test_plain_adam_finds_a_blob_of_two_degrees_in_features_of_any_scale():
    head, mixing = ts.SphereHead(3, 12), 100 * torch.randn(3, 12)
    optimizer = torch.optim.Adam(head.parameters(), 1e-3)
    for step in range(250):
        optimizer.param_groups[0]["lr"] = 1e-3 * min(1, (250 - step) / 125)
        truth = ts.VonMisesFisher(normalize(torch.randn(128, 3)), 800.0)
        x = truth.sample()
        loss = -head(truth.loc @ mixing + 500).log_prob(x).mean()
        optimizer.zero_grad()
        loss.backward()
        optimizer.step()
    assert loss + truth.log_prob(x).mean() < 0.25


def test_a_gated_mixture_starts_with_narrow_laws_unless_the_data_are_to_count_them():
    mixture = ts.SphereMixture(3, [("vmf", 40), ("vmf", "auto")], 2, conditioner="gated")
    group, pending = mixture.components
    centres = normalize(group.laws.laws[:, :3].detach())
    x = random_directions(50, 3).float()
    expected = ts.VonMisesFisher(centres, 40.0).log_prob(x[:, None]).exp().mean(1)
    assert_close(group().log_prob(x).exp(), expected, rtol=1e-4, atol=0)
    assert not len(pending.logits)


def test_a_conditional_matrix_reaches_an_oblique_angular_gaussian():
    layer, x = ts.nn.Dense(4, conditional=True).double(), random_directions(200, 4)
    truth = ts.AngularCentralGaussian(random_directions(1, 4)[0], 0.1)
    flow, offsets = (
        ts.SphereFlow(4, [layer]).double(),
        torch.zeros(layer.n_offsets).double().requires_grad_(),
    )
    search = torch.optim.LBFGS([offsets], max_iter=100, line_search_fn="strong_wolfe")

    def error():
        search.zero_grad()
        loss = (flow.from_offsets(offsets).log_prob(x) - truth.log_prob(x)).square().mean()
        loss.backward()
        return loss

    search.step(error)
    assert error() < 1e-6


@pytest.mark.parametrize("bounds", [(0.0, 2.0), (1.0, None), (None, -1.0)])
def test_a_bounded_factor_integrates_to_one_within_its_bounds(bounds, tmp_path):
    flow = shaken(ts.ProductFlow([("real", *bounds)]), 0.1)
    low, high = bounds[0] if bounds[0] is not None else -3000, bounds[1] or 3000
    steps = torch.linspace(0, 1, 20_001).double()
    grid = low + (high - low) * (steps**4 / (steps**4 + (1 - steps) ** 4))
    density = flow().log_prob(grid[1:-1, None]).exp()
    assert torch.trapezoid(density, grid[1:-1]).item() == pytest.approx(1, abs=2e-3)
    x = flow().rsample((500,))
    assert low <= x.min() <= x.max() <= high
    outside = torch.tensor([low - 1.0 if bounds[0] is not None else high + 1.0]).double()
    assert not flow.support.check(outside)
    ts.save(flow, tmp_path / "flow")
    assert_close(ts.load(tmp_path / "flow")().log_prob(x), flow().log_prob(x))


def test_the_head_of_a_product_with_real_factors_works_under_vmap():
    head = shaken(ts.ProductFlow([3, "real", ("real", 0.0, 1.0)], context=2, head=True), 0.003)
    context = torch.randn(5, 2).double()
    x = head(context).sample()
    with ts.set_fused(False):
        expected = head(context).log_prob(x)
    assert_close(head(context).log_prob(x), expected)
    assert_close(torch.vmap(lambda c, x: head(c).log_prob(x))(context, x), expected)
