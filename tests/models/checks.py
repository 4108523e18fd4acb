"""Independent checks that the tests of flows share."""

import math

import numpy as np
import torch


def random_directions(n, dim):
    return torch.nn.functional.normalize(torch.randn(n, dim, dtype=torch.float64), dim=-1)


def shaken(model, scale=0.4):
    """The model in float64, moved well away from the identity."""
    for parameter in model.double().parameters():
        parameter.data += scale * torch.randn_like(parameter)
    return model


def tangent_log_det(transform, points):
    """From the autograd Jacobian, restricted to each point's tangent space."""
    jacobians = torch.autograd.functional.jacobian(lambda x: transform(x).sum(0), points)
    tangents = torch.linalg.svd(points.unsqueeze(-1)).U[..., 1:]
    return torch.linalg.svdvals(jacobians.movedim(1, 0) @ tangents).log().sum(-1)


@torch.no_grad()
def integral(law, nodes=400):
    """Of the density over S¹ or S², by the trapezoid and Gauss–Legendre rules."""
    steps = 2 * nodes if law.event_shape == (3,) else 200 * nodes
    turn = torch.arange(steps, dtype=torch.float64) * 2 * math.pi / steps
    circle = torch.stack([turn.cos(), turn.sin()], -1)
    if law.event_shape == (2,):
        return 2 * math.pi * float(law.log_prob(circle).exp().mean())
    z, weights = map(torch.from_numpy, np.polynomial.legendre.leggauss(nodes))
    z = z[:, None, None]
    grid = torch.cat([(1 - z**2).sqrt() * circle, z.expand(-1, steps, 1)], -1)
    return 2 * math.pi * float(law.log_prob(grid).exp().mean(1) @ weights)
