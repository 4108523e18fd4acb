import math

import mpmath as mp
import pytest
import torch
from scipy import special, stats
from torch.testing import assert_close

import torchsphere as ts
from tests.cases import points


def kummer(order, dim, kappa):
    """The derivative of that order of E exp(κt²) under the uniform law."""
    factor = mp.rf(0.5, order) / mp.rf(dim / 2, order)
    return factor * mp.hyp1f1(0.5 + order, dim / 2 + order, kappa, maxterms=10**5)


@pytest.mark.parametrize("dim", [2, 3, 4, 10, 768, 4096])
def test_the_normalizer_and_two_derivatives_are_those_of_kummers_function(dim):
    # The peak leaves the equator at κ = dim/2 − 1, and is flattest there.
    sizes = [1e-9, 0.5, 30, 45, dim / 2 - 1, 0.6 * dim, dim, dim + 1, 800, 1e4, 1e6]
    kappa = torch.tensor([0, *sizes, *(-size for size in sizes)], dtype=torch.float64)
    axes = torch.eye(2, dim, dtype=torch.float64)
    law = ts.Watson(axes[0], kappa.requires_grad_())
    # The exponent is 0 on the equator.
    value = ts.SphericalUniform(dim).log_prob(axes[1]) - law.log_prob(axes[1])
    (first,) = torch.autograd.grad(value.sum(), kappa, create_graph=True)
    (second,) = torch.autograd.grad(first.sum(), kappa)
    with mp.workdps(40):
        rows = [[kummer(order, dim, k) for order in range(3)] for k in kappa.tolist()]
        exact = [[mp.log(m), m1 / m, m2 / m - (m1 / m) ** 2] for m, m1, m2 in rows]
    exact = torch.tensor([list(map(float, row)) for row in exact], dtype=torch.float64)
    assert_close(value, exact[:, 0], atol=1e-10, rtol=3e-16)
    assert_close(torch.stack([first, second], -1), exact[:, 1:], atol=0, rtol=1e-8)


@pytest.mark.parametrize("kappa", [-1e4, 1e4])
def test_concentrated_draws_have_the_right_law(kappa):
    law, root = ts.Watson(points(3, ()), kappa), math.sqrt(abs(kappa))
    x = law.sample((2000,))
    t = (x @ law.loc).numpy()
    if kappa < 0:
        signed_mass = special.erf(root * t)
    else:
        signed_mass = math.e ** (kappa * (t**2 - 1)) * special.dawsn(root * t) / special.dawsn(root)
    assert stats.kstest(signed_mass, stats.uniform(-1, 2).cdf).pvalue > 0.01
    assert torch.equal(law.log_prob(x), law.log_prob(-x))
