import pytest
import torch
from torch.distributions import Normal
from torch.testing import assert_close

import torchsphere as ts
from tests.distributions.checks import assert_even_points_follow
from tests.models.checks import shaken
from tests.models.products.test_marginal import BOUNDED, SMALL, flow, grid

OPTIONS = {
    "plain": {},
    "context": {"context": 2},
    "head": {"context": 2, "head": True},
    "offsets": {"context": 2, "conditioner": torch.nn.Linear},
    "clusters": {"clusters": 3, "antipodal": [2]},
}


def joint_of(name):
    model = ts.ProductFlow([2, BOUNDED, 2], layers=[2, None, 2], **SMALL, **OPTIONS[name])
    model = shaken(model, 0.05 if name == "head" else 0.2).eval()
    if model.clusters:  # Far-off clusters would put their mass nearer to a bound than the grid is.
        model.base.locs.data[:, 2] = torch.tensor([-0.7, 0.0, 0.7])
        model.base.log_sharpness.data += 1
    return model(torch.randn(2, 2).double()) if model.context else model().expand((2,))


@pytest.mark.parametrize("name", OPTIONS)
@torch.no_grad()
def test_it_is_the_joint_density_over_its_integral(name):
    joint = joint_of(name)
    x, (turns, cells) = joint.sample((3,)), grid(2, 2000)
    around = torch.cat(
        [x[..., :3].expand(2000, -1, -1, -1), turns[:, None, None].expand(-1, 3, 2, -1)], -1
    )
    leading = (joint.log_prob(around).exp().movedim(0, -1) @ cells).log()
    last = joint.given(x[..., :3])
    assert last.batch_shape == (3, 2)
    assert_close(last.log_prob(x[..., 3:]), joint.log_prob(x) - leading, rtol=0, atol=2e-3)

    later = joint.given(x[..., :2])
    first = joint.marginal(0).log_prob(x[..., :2])
    assert_close(first + later.log_prob(x[..., 2:]), joint.log_prob(x))
    assert_close(later.given(x[..., 2:3]).log_prob(x[..., 3:]), last.log_prob(x[..., 3:]))
    assert_close(first + later.marginal(0).log_prob(x[..., 2:3]), leading, rtol=0, atol=2e-3)


@pytest.mark.usefixtures("plain_path")
@pytest.mark.parametrize("name", ["context", "clusters"])
def test_its_draws_follow_its_density_and_have_gradients(name):
    joint = joint_of(name)
    value = joint.sample()[:, :2].requires_grad_()
    later = joint.given(value)
    y, log_prob = later.rsample_and_log_prob((2000,))
    assert_close(log_prob, later.log_prob(y))
    assert torch.autograd.grad(y[..., 0].mean(), value)[0].abs().min() > 0
    with torch.no_grad():
        numbers, cells = grid(BOUNDED, 1000)
        density = later.marginal(0).log_prob(numbers[:, None]).exp()
        mean = (cells * numbers[:, 0]) @ density
        assert ((y[..., 0].mean(0) - mean).abs() < 4 * y[..., 0].std(0) / 2000**0.5).all()
        assert_close(
            later.marginal(0).mean_direction(1024)[:, 0],
            mean,
            rtol=0,
            atol=0.1 if name == "clusters" else 0.005,
        )
        assert_even_points_follow(later, 512)


def test_independent_factors_ignore_the_value():
    prior = ts.IndependentProduct([ts.SphericalUniform(3), Normal(1.0, 2.0)])
    expected = Normal(1.0, 2.0).log_prob(torch.zeros(3))
    assert_close(prior.given(torch.eye(3)).log_prob(torch.zeros(1)), expected)


@pytest.mark.parametrize(
    ("options", "value", "message"),
    [
        ({"passes": 2}, torch.eye(2), "passes=1"),
        ({}, torch.ones(1), r"last dimension is one of \[2, 3\]"),
        ({}, torch.ones(5), "last dimension is one of"),
        ({}, [1.0, 0.0], "got list"),
        ({}, torch.tensor([1.0, 0.0, 7.0]), "value"),
        ({}, torch.ones(2), "value"),
        ({}, torch.eye(2)[[0, 0, 1]], "does not broadcast"),
    ],
)
def test_mistakes_are_named(options, value, message):
    with pytest.raises(ts.InputError, match=message):
        flow([2, BOUNDED, 2], **options)().expand((2,)).given(value)
