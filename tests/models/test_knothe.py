import numpy as np
import pytest
import torch
from torch.nn.functional import normalize

import torchsphere as ts
from tests.models.checks import random_directions, shaken
from torchsphere.models.mixtures.knothe import follow_mixture


def quadrature(dim):
    """The trapezoidal rule converges fast on a periodic function, and Gauss's on a polar angle."""
    if dim == 2:
        turn = torch.arange(48).double() * (2 * torch.pi / 48)
        return torch.stack([turn.cos(), turn.sin()], -1), torch.full_like(turn, 2 * torch.pi / 48)
    rest, weights = quadrature(dim - 1)
    nodes, own = map(torch.from_numpy, np.polynomial.legendre.leggauss(30))
    angles = (nodes[:, None] + 1) * torch.pi / 2
    grid = torch.cat(
        [angles.sin()[..., None] * rest, angles.cos()[..., None].expand(-1, len(rest), 1)], -1
    )
    return grid.flatten(0, 1), (
        torch.pi / 2 * own[:, None] * angles.sin() ** (dim - 2) * weights
    ).flatten()


def assert_unbiased(model, payoff, grid, weights, draws):
    parameters = [p for p in model.parameters() if p.numel() > 1]

    def gradient(value):
        return torch.cat(
            [g.flatten() for g in torch.autograd.grad(value, parameters, materialize_grads=True)]
        )

    masses = weights * model().log_prob(grid).exp()
    assert masses.sum().item() == pytest.approx(1, abs=1e-3)
    expected = gradient((masses * payoff(grid)).sum())
    estimates = torch.stack([gradient(payoff(model().rsample((draws,))).mean()) for _ in range(20)])
    error = estimates.std(0) / 20**0.5
    assert error.max() < 0.1 * expected.abs().max()
    assert ((estimates.mean(0) - expected).abs() <= 5 * error + 1e-4).all()


@pytest.mark.slow_if(lambda dim: dim != 3)
@pytest.mark.parametrize(("dim", "antipodal"), [(2, False), (3, False), (4, True)])
def test_draws_of_a_mixture_have_the_gradients_that_its_density_gives(dim, antipodal):
    points = ts.VonMisesFisher(random_directions(3, dim), 5.0).sample((100,)).flatten(0, 1)
    parts = [("vmf", 2), ("vmf", 1)]  # The weights of the parts need their gradient too.
    model = shaken(ts.SphereMixture(dim, parts, antipodal=antipodal).initialize(points), 0.2)

    def payoff(x):
        return (x @ points[0]).square() + x @ points[-1]

    assert_unbiased(model, payoff, *quadrature(dim), 6000 if dim == 2 else 800)


@pytest.mark.parametrize("antipodal", [False, True])
def test_so_have_draws_of_a_products_clusters(antipodal):
    flow = ts.ProductFlow(
        ["real", 2], layers=1, hidden=[2], antipodal=antipodal, clusters=2
    ).double()
    shaken(flow.base).log_sharpness.data += 0.5
    (circle, weights), line = quadrature(2), torch.linspace(-9, 9, 181).double()
    grid = torch.cat([line.repeat_interleave(48)[:, None], circle.repeat(181, 1)], -1)

    def payoff(x):
        return x[:, 0].sin() * (x[:, 1] + x[:, 2].square())

    assert_unbiased(flow.base, payoff, grid, 0.1 * weights.repeat(181), 2000)


@pytest.mark.parametrize("dim", [2, 3, 4])
def test_draws_move_by_the_equation_of_continuity(dim):
    """As the parameters change, the density grows by what the draws' motion brings."""
    start, change = torch.randn(2, 3, dim + 2).double()

    def numbers(time):
        logits, shapes, axes = (start + time * change).split([1, 1, dim], -1)
        return logits[:, 0].log_softmax(0), normalize(axes), 3 * shapes[:, 0].exp()

    def density(x, time):
        log_weights, *vmf = numbers(time)
        return (log_weights + ts.VonMisesFisher(*vmf).log_prob(x[..., None, :])).exp().sum(-1)

    def rate(function):
        return torch.autograd.functional.jvp(function, start.new_zeros(()), start.new_ones(()))[1]

    def flux(x):
        return density(x, 0)[..., None] * rate(lambda time: follow_mixture(x, *numbers(time)))

    x, step = random_directions(5, dim), 1e-4
    tangents = torch.linalg.svd(x[..., None]).U[..., 1:].movedim(-1, 0)
    ahead, behind = (flux(normalize(x + sign * step * tangents, dim=-1)) for sign in (1, -1))
    outflow = ((ahead - behind) * tangents).sum((0, -1)) / (2 * step)
    torch.testing.assert_close(-outflow, rate(lambda time: density(x, time)), rtol=1e-5, atol=1e-7)
