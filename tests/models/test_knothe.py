import numpy as np
import pytest
import torch

import torchsphere as ts
from tests.models.checks import random_directions, shaken


@pytest.mark.parametrize(("dim", "antipodal"), [(2, False), (2, True), (3, False), (3, True)])
def test_draws_of_a_mixture_have_the_gradients_that_its_density_gives(dim, antipodal):
    points = ts.VonMisesFisher(random_directions(3, dim), 5.0).sample((100,)).flatten(0, 1)
    model = shaken(ts.SphereMixture(dim, [("vmf", 3)], antipodal=antipodal).initialize(points), 0.2)

    def payoff(x):
        return (x @ points[0]).square() + x @ points[-1]

    # The trapezoidal rule converges fast on a periodic function, and Gauss's on the cosine.
    turn = torch.arange(200).double() * (2 * torch.pi / 200)
    grid, weights = (
        torch.stack([turn.cos(), turn.sin()], -1),
        torch.full_like(turn, 2 * torch.pi / 200),
    )
    if dim == 3:
        t, w = map(torch.from_numpy, np.polynomial.legendre.leggauss(80))
        rings = (1 - t**2).sqrt()[:, None, None] * grid
        grid = torch.cat([rings, t[:, None, None].expand(-1, 200, 1)], -1).flatten(0, 1)
        weights = (w[:, None] * weights).flatten()
    parameters = [p for p in model.parameters() if p.numel() > 1]
    mean = (weights * model().log_prob(grid).exp() * payoff(grid)).sum()
    expected = torch.cat([g.flatten() for g in torch.autograd.grad(mean, parameters)])
    estimates = torch.stack(
        [
            torch.cat(
                [
                    g.flatten()
                    for g in torch.autograd.grad(
                        payoff(model().rsample((6000 if dim == 2 else 1500,))).mean(), parameters
                    )
                ]
            )
            for _ in range(20)
        ]
    )
    error = estimates.std(0) / 20**0.5
    assert error.max() < 0.1 * expected.abs().max()
    assert ((estimates.mean(0) - expected).abs() <= 5 * error + 1e-9).all()
