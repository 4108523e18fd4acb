"""`biject_to` knows our supports for sbi's sake. No sampler or guide may get a density from it."""

import pyro
import pytest
import torch
from pyro.infer import MCMC, NUTS, Trace_ELBO, TraceMeanField_ELBO, autoguide
from torch.distributions import Uniform

import torchsphere as ts

GUIDES = [
    "AutoNormal",
    "AutoDiagonalNormal",
    "AutoMultivariateNormal",
    "AutoLowRankMultivariateNormal",
    "AutoLaplaceApproximation",
    "AutoStructured",
    "AutoGaussian",
    "AutoNormalMessenger",
]


@pytest.fixture(params=["sphere", "product"])
def model(request):
    prior = ts.SphericalUniform(3)
    if request.param == "product":
        prior = ts.IndependentProduct([prior, Uniform(0.0, 1.0)])

    def model():
        pyro.factor("tilt", pyro.sample("x", prior)[..., 0])

    with pyro.get_param_store().scope():
        yield model


def test_nuts_is_refused(model):
    with pytest.raises(NotImplementedError, match="SphereReparam"):
        MCMC(NUTS(model), 1, disable_progbar=True).run()


@pytest.mark.parametrize("name", GUIDES)
@pytest.mark.parametrize("elbo", [Trace_ELBO, TraceMeanField_ELBO])
def test_a_guide_in_unconstrained_space_is_refused(model, name, elbo):
    with pytest.raises(NotImplementedError, match="SphereReparam"):
        elbo().loss(model, getattr(autoguide, name)(model))


def test_the_map_does_not_claim_to_be_a_bijection():
    assert not torch.distributions.biject_to(ts.SphericalUniform(3).support).bijective
