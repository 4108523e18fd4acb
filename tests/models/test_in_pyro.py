import pyro
import pytest
import torch
from pyro.distributions import ConditionalTransformedDistribution
from pyro.infer import SVI, Trace_ELBO
from torch.testing import assert_close

import torchsphere as ts
from tests.models.checks import random_directions, shaken


@pytest.fixture(autouse=True)
def empty_store():
    pyro.clear_param_store()


def run_svi(model, guide, particles=1):
    elbo = Trace_ELBO(particles, max_plate_nesting=1, vectorize_particles=True)
    optimizer = pyro.optim.ClippedAdam({"lr": 0.05, "lrd": 0.99})
    svi = SVI(model, guide, optimizer, elbo)
    for _ in range(250):
        svi.step()


def test_a_flow_as_a_guide_finds_the_analytic_posterior():
    data, flow = ts.VonMisesFisher(torch.eye(3)[0], 2.0).sample((8,)), ts.SphereFlow(3, 8)

    def model():
        direction = pyro.sample("direction", ts.SphericalUniform(3))
        with pyro.plate("data", len(data)):
            pyro.sample("x", ts.VonMisesFisher(direction, 2.0), obs=data)

    def guide():
        pyro.sample("direction", pyro.module("flow", flow)())

    run_svi(model, guide, particles=128)
    total = data.sum(0)
    x, log_prob = flow().rsample_and_log_prob((5000,))
    posterior = ts.VonMisesFisher(total / total.norm(), 2 * total.norm())
    assert (log_prob - posterior.log_prob(x)).mean() < 0.05


def test_a_conditional_flow_as_a_likelihood():
    context, flow = random_directions(256, 3).float(), ts.SphereFlow(3, 4, context=3)
    truth = ts.VonMisesFisher(context, 10.0)
    data = truth.sample()

    def model():
        with pyro.plate("data", len(data)):
            pyro.sample("x", pyro.module("flow", flow)(context), obs=data)

    run_svi(model, lambda: None)
    assert flow(context).log_prob(data).mean() > truth.log_prob(data).mean() - 0.2


@pytest.mark.usefixtures("plain_path")
@pytest.mark.parametrize("dim", [3, 5])
def test_as_a_conditional_transform(dim):
    flow, context = shaken(ts.SphereFlow(dim, 3, context=2)), torch.randn(6, 2)
    base = ts.SphericalUniform(dim, dtype=torch.float64)
    law = ConditionalTransformedDistribution(base, [flow]).condition(context)
    x = law.sample()
    assert x.shape == (6, dim)
    assert_close(law.log_prob(x), flow(context).log_prob(x))


def test_a_mixture_under_a_plate():
    with pyro.plate("data", 7):
        assert pyro.sample("x", ts.SphereMixture(3, [("vmf", 2), "uniform"])()).shape == (7, 3)
