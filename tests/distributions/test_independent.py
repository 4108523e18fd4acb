import math

import pytest
import torch
from scipy import stats
from torch import distributions as d
from torch.testing import assert_close

import torchsphere as ts

POLE = torch.tensor([0.0, 0.0, 1.0])


@pytest.mark.parametrize("wrap", [lambda law: law, lambda law: d.Independent(law, 1)])
def test_the_density_the_bounds_and_the_draws(wrap):
    box = wrap(d.Uniform(torch.tensor([0.0, 2.0]), torch.tensor([1.0, 5.0])))
    law = ts.IndependentProduct([d.Gamma(3.0, 1.0), ts.VonMisesFisher(POLE, 4.0), box])
    assert law.support.written == [["real", 0, None], 3, ["real", 0, 1], ["real", 2, 5]]
    x = law.expand((2,)).sample((2000,))
    directions = x[..., 1:4].double().numpy()
    expected = stats.gamma(3).logpdf(x[..., 0]) - math.log(3)
    expected += stats.vonmises_fisher(POLE.numpy(), 4.0).logpdf(directions)
    assert_close(law.log_prob(x), torch.from_numpy(expected).float(), rtol=0, atol=1e-4)
    assert_close(x.mean((0, 1)), torch.tensor([3, 0, 0, 0.75, 0.5, 3.5]), rtol=0, atol=0.1)
    with pytest.raises(ts.InputError, match="factor 3 of value"):
        law.log_prob(torch.tensor([1.0, 0, 0, 1, 0.5, 6]))


@pytest.mark.parametrize(
    ("laws", "message"),
    [
        (ts.SphericalUniform(3), "must be a list"),
        ([3], "must be a distribution"),
        ([ts.SphericalUniform(3).expand((2,))], "a number or a vector"),
        ([d.Poisson(1.0)], "neither on"),
        ([d.Dirichlet(torch.ones(3))], "neither on"),
    ],
)
def test_mistakes_are_named(laws, message):
    with pytest.raises(ts.InputError, match=message):
        ts.IndependentProduct(laws)
