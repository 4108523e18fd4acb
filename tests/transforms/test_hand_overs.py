"""Where one formula of a rearrangement hands over to another, nothing jumps."""

import math

import pytest
import torch
from torch.testing import assert_close

import torchsphere as ts
from tests.cases import TARGETS, draw, each


def values_and_gradients(rearrange, logit, parameter):
    logit = torch.tensor(logit, dtype=torch.float64, requires_grad=True)
    image = rearrange((-logit).sigmoid(), logit.sigmoid())
    total = (image.q / image.p).log() + 2 * image.stretch.log() + 3 * image.log_det
    gradients = torch.autograd.grad(total, (logit, parameter), retain_graph=True)
    return total, *gradients


def assert_no_jump(rearrange, logit, parameter):
    at = values_and_gradients(rearrange, logit, parameter)
    for side in (-1e-11, 1e-11):
        beside = values_and_gradients(rearrange, logit + side, parameter)
        assert_close(beside, at, atol=1e-7, rtol=1e-7)


@each({name: case for name, case in TARGETS.items() if name != "uniform"})
def test_at_the_equator_and_at_the_median(case, dim):
    # Each tail is computed from its own pole, and they meet at one of these two.
    raw = draw(dim).requires_grad_()
    law = case.build(raw)
    half = torch.tensor(0.5, dtype=torch.float64)
    for there, back in ((law.to_uniform, law.from_uniform), (law.from_uniform, law.to_uniform)):
        with torch.no_grad():
            median = back(half, half)
        for logit in (0.0, math.log(median.q / median.p)):
            assert_no_jump(there, logit, raw)


# At κ = 60, the logit of the u for which u·e^(2κ)/2κ reaches e¹⁰⁰.
ASYMPTOTE = -math.log(math.exp(20) / 120 - 1)


def cardioid(loc, gamma):
    return ts.SphericalCardioid(loc, gamma, order=2)


def bump(loc, weight):
    return ts.SphericalBump(loc, weight, 4.0)


@pytest.mark.parametrize(
    ("family", "dim", "value", "logit"),
    [
        pytest.param(cardioid, 3, -0.9, math.log(1e-8 / (1 - 1e-8)), id="cubic-root-near-a-pole"),
        pytest.param(cardioid, 3, 0.0, 1.0, id="hyperbolic-to-trigonometric-root"),
        pytest.param(bump, 3, 0.5, 0.0, id="sign-of-the-quadratic"),
        pytest.param(ts.VonMisesFisher, 3, 60.0, ASYMPTOTE, id="exponential-asymptote"),
        pytest.param(ts.VonMisesFisher, 3, 2.0, -4.0, id="exponential-rate"),
        pytest.param(ts.VonMisesFisher, 3, 1.5e-3, 1.0, id="exponential-series"),
        pytest.param(ts.PoissonKernel, 5, 0.5, -80.0, id="limit-of-the-uniform-tail"),
    ],
)
def test_at_thresholds(family, dim, value, logit):
    found = []
    for side in (-1e-11, 0, 1e-11):
        parameter = torch.tensor(value + side, dtype=torch.float64, requires_grad=True)
        law = family(torch.eye(dim, dtype=torch.float64)[0], parameter)
        assert_no_jump(law.from_uniform, logit, parameter)
        found.append(values_and_gradients(law.from_uniform, logit, parameter))
    assert_close(found[:2], found[1:], atol=1e-7, rtol=1e-7)


@pytest.mark.parametrize("dim", [2, 5])
def test_at_the_edges_of_the_quadrature_panels(dim):
    concentration = torch.tensor(7.0, dtype=torch.float64, requires_grad=True)
    law = ts.VonMisesFisher(torch.eye(dim, dtype=torch.float64)[0], concentration)
    for edge in law._table()._edges[1::16].tolist():
        assert_no_jump(law.to_uniform, edge, concentration)
