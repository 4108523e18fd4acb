import math
import pickle
import sys

import pytest
import torch
from scipy import stats
from torch.distributions import Normal, Uniform
from torch.testing import assert_close

import torchsphere as ts

inference = pytest.importorskip("sbi.inference", reason="needs sbi, from the test extra")
pytestmark = pytest.mark.filterwarnings("ignore:Maximum number of epochs")
NOISE = 0.3


@pytest.fixture(autouse=True)
def away_from_the_checkout(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)  # sbi writes logs


def simulate(theta):
    return theta + NOISE * torch.randn_like(theta)


def trained(prior, count, epochs, shape=(-1,), **options):
    npe = inference.NPE(prior, ts.sbi_estimator(prior, **options), show_progress_bars=False)
    theta = prior.sample((count,))
    npe.append_simulations(theta, simulate(theta).view(count, *shape))
    return npe, npe.train(learning_rate=2e-4, max_num_epochs=epochs)


def true_log_prob(theta, x):
    length = x[:, :3].norm(dim=-1)
    direction = ts.VonMisesFisher(x[:, :3] / length[:, None], length / NOISE**2)
    seen = x[:, 3:].numpy()
    numbers = stats.truncnorm((1 - seen) / NOISE, (3 - seen) / NOISE, seen, NOISE)
    return direction.log_prob(theta[:, :3]) + torch.tensor(numbers.logpdf(theta[:, 3:]).sum(-1))


@pytest.mark.slow_if(lambda with_a_number: with_a_number)
@pytest.mark.parametrize("with_a_number", [False, True])
def test_npe_reaches_the_true_posterior(with_a_number):
    prior = ts.SphericalUniform(3)
    if with_a_number:
        prior = ts.IndependentProduct([prior, Uniform(1.0, 3.0)])
    npe, estimator = trained(prior, 6000, 4)
    theta = prior.sample((2000,))
    x = simulate(theta)
    assert (true_log_prob(theta, x) - estimator.law(x).log_prob(theta)).mean() < 0.15

    posterior = npe.build_posterior().set_default_x(x[0])
    posterior.to("cpu")
    draws = posterior.sample((200,), show_progress_bars=False)
    law = estimator.law(x[0])
    assert_close(posterior.log_prob(draws), law.log_prob(draws), rtol=0, atol=1e-4)
    assert true_log_prob(draws, x[:1]).mean() > prior.log_prob(draws).mean() + 1
    assert posterior.log_prob(5 * draws[:1]) == -math.inf
    assert posterior.sample_batched((4,), x[:2], show_progress_bars=False).shape == (
        4,
        2,
        prior.dim,
    )
    best = posterior.map(num_iter=20, num_to_optimize=4, num_init_samples=3)
    assert law.log_prob(best) > law.log_prob(draws).quantile(0.9)
    again = pickle.loads(pickle.dumps(posterior))
    assert_close(again.log_prob(draws[:3]), posterior.log_prob(draws[:3]))


@pytest.mark.slow
def test_an_embedding_learns_over_two_rounds_and_mcmc_is_refused():
    prior = ts.SphericalUniform(4)
    embedding = torch.nn.Sequential(torch.nn.Flatten(), torch.nn.Linear(4, 5))
    npe, estimator = trained(prior, 300, 1, (2, 2), embedding=embedding, antipodal=True)
    assert not torch.equal(estimator.embedding_net[1][1].weight, embedding[1].weight)
    seen = torch.eye(2)
    proposal = npe.build_posterior().set_default_x(seen)
    theta = proposal.sample((100,), show_progress_bars=False)
    npe.append_simulations(theta, simulate(theta).view(-1, 2, 2), proposal)
    law = npe.train(max_num_epochs=1).law(seen)
    assert torch.equal(law.log_prob(theta), law.log_prob(-theta))
    with pytest.raises(ts.InputError, match="an observation has shape"):
        estimator.law(torch.ones(4))
    with pytest.raises(NotImplementedError, match="sample_with='direct'"):
        npe.build_posterior(sample_with="mcmc").sample((2,), x=seen, show_progress_bars=False)


def test_mistakes_are_named(monkeypatch):
    with pytest.raises(ts.InputError, match="IndependentProduct, not a Normal"):
        ts.sbi_estimator(Normal(0.0, 1.0))
    monkeypatch.setitem(sys.modules, "sbi", None)
    with pytest.raises(ts.InputError, match="pip install sbi"):
        ts.sbi_estimator(ts.SphericalUniform(3))
