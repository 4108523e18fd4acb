import math
import warnings

import pytest
import torch
from torch.testing import assert_close

import torchsphere as ts
from tests.models.checks import shaken

BOUNDED = ("real", -1.0, 3.0)
SMALL = {"hidden": [8], "bins": 4}


def grid(factor, count):
    """Midpoints of a circle or of the interval, and the length of each cell."""
    middles = (torch.arange(count, dtype=torch.float64) + 0.5) / count
    if factor == BOUNDED:
        # Crowded at the ends, where the density may be steep.
        return 1 - 2 * (math.pi * middles).cos()[:, None], math.tau * (
            math.pi * middles
        ).sin() / count
    turn = math.tau * middles
    return torch.stack([turn.cos(), turn.sin()], -1), torch.full_like(turn, math.tau / count)


def by_quadrature(law, factors, place, x):
    """The joint density, integrated over the other factor."""
    other, cells = grid(factors[1 - place], 1500)
    parts = [x[:, None].expand(-1, len(other), -1), other.expand(len(x), -1, -1)]
    joint = torch.cat(parts[::-1] if place else parts, -1)
    joint = joint.view(*joint.shape[:2], *[1] * len(law.batch_shape), -1)
    return law.log_prob(joint).exp().movedim(1, -1) @ cells


def flow(factors, context=0, **options):
    layers = [None if factor == BOUNDED else 2 for factor in factors]
    return shaken(ts.ProductFlow(factors, context, layers=layers, **SMALL, **options), 0.25)


@pytest.mark.parametrize("factors", [[2, 2], [BOUNDED, 2], [2, BOUNDED]], ids=str)
@pytest.mark.parametrize("context", [0, 2])
@torch.no_grad()
def test_one_pass_against_quadrature(factors, context):
    model = flow(factors, context)
    law = model(torch.randn(2, 2).double()) if context else model()
    for place, tolerance in (0, 2e-3), (1, 0.04):
        x = grid(factors[place], 12)[0][1:-1]
        marginal = law.marginal(place, 4096)
        found = marginal.log_prob(x[:, None] if context else x).exp()
        assert_close(found, by_quadrature(law, factors, place, x), rtol=tolerance, atol=0)
        assert marginal.is_exact == (place == 0)


@pytest.mark.parametrize("place", [0, 1])
@torch.no_grad()
def test_several_passes_give_a_normalized_kernel_estimate(place):
    factors = [2, BOUNDED]
    law, (x, cells) = flow(factors, passes=2)(), grid(factors[place], 100)
    found = law.marginal(place, 2048).log_prob(x).exp()
    assert found @ cells == pytest.approx(1, abs=0.01)
    assert (found - by_quadrature(law, factors, place, x)).abs() @ cells < 0.12
    with pytest.raises(ts.InputError, match="takes no batch"):
        law.expand((2,)).marginal(place).log_prob(x[0])


def test_only_an_estimated_density_warns():
    law = ts.ProductFlow([3, BOUNDED], 2, layers=[2, None], head=True)(torch.randn(5, 2))
    with warnings.catch_warnings(action="error"):
        assert law.marginal(0).credible_area(0.5, 100).shape == (5,)
        x = law.marginal(1).sample((4,))
        chosen = law.marginal(1, 1024).log_prob(x)
    with pytest.warns(UserWarning, match="factor 1 is an estimate from 1,024 draws"):
        assert torch.equal(law.marginal(1).log_prob(x), chosen)
    assert "estimated" in repr(law.marginal(1))
    with pytest.raises(ts.InputError, match="factor must be a whole number from 0 to 1"):
        law.marginal(2)


def test_the_draws_are_those_of_the_product():
    law = flow([2, BOUNDED], passes=2)()
    torch.manual_seed(1)
    expected = law.sample((5,))[:, 2:]
    torch.manual_seed(1)
    assert torch.equal(law.marginal(1).sample((5,)), expected)


@pytest.mark.usefixtures("plain_path")
@pytest.mark.parametrize("place", [0, 1])
def test_the_gradient_in_the_context_and_in_the_parameters_of_a_functional_call(place):
    model, x = flow([2, 2], 1), grid(2, 3)[0]
    name = next(name for name, _ in model.named_parameters() if name.endswith("layers"))

    def log_prob(context, layers):
        law = torch.func.functional_call(model, {name: layers}, (context,))
        return law.marginal(place, 64).log_prob(x)

    inputs = [
        t.detach().double().requires_grad_() for t in (torch.ones(1), model.get_parameter(name))
    ]
    assert torch.autograd.gradcheck(log_prob, inputs, fast_mode=True)
    assert torch.autograd.grad(log_prob(*inputs).sum(), inputs[1])[0].any()
