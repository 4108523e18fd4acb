"""`ProductFlow` among the tools of PyTorch and Pyro, and in a file."""

import copy
import math
import pickle

import pyro
import pyro.distributions as dist
import pytest
import torch
from pyro.infer import SVI, Trace_ELBO
from pyro.infer.autoguide import AutoDelta, AutoNormal
from pyro.poutine import reparam, trace
from scipy import stats
from torch.testing import assert_close

import torchsphere as ts
from tests.models.checks import shaken
from tests.versions import COPIES_LAWS_IN_ONE_GRAPH

SMALL = {"layers": 2, "hidden": [8]}


@pytest.fixture
def flow():
    return shaken(ts.ProductFlow([2, "real", 3, 2], context=2, **SMALL), 0.3)


@pytest.fixture
def rows(flow):
    context = torch.randn(6, 2, dtype=torch.float64)
    return flow(context).sample(), context


def test_saving_copying_and_pickling(rows, tmp_path):
    x, context = rows
    options = {"layers": [3, None, ["dense", "scaling"], None], "passes": 2, "antipodal": [2]}
    flow = shaken(ts.ProductFlow([2, "real", 3, 2], 2, **options).double().initialize(*rows), 0.1)
    ts.save(flow, tmp_path / "flow")
    for other in ts.load(tmp_path / "flow"), copy.deepcopy(flow), pickle.loads(pickle.dumps(flow)):
        assert other.architecture() == flow.architecture()
        assert torch.equal(other(context).log_prob(x), flow(context).log_prob(x))
    law = pickle.loads(pickle.dumps(flow(context)))
    assert torch.equal(law.log_prob(x), flow(context).log_prob(x))


class Density(torch.nn.Module):
    def __init__(self, flow):
        super().__init__()
        self.flow = flow

    def forward(self, x, context):
        return self.flow(context).log_prob(x)


def test_exports_with_a_dynamic_batch(flow, rows):
    batch = {0: torch.export.Dim("rows")}
    exported = torch.export.export(Density(flow), rows, dynamic_shapes=(batch, batch), strict=False)
    for size in (1, 3):
        inputs = [tensor[:size] for tensor in rows]
        assert_close(exported.module()(*inputs), Density(flow)(*inputs))


def test_compiles(flow, rows):
    compiled = torch.compile(Density(flow), backend="eager", fullgraph=COPIES_LAWS_IN_ONE_GRAPH)
    assert_close(compiled(*rows), Density(flow)(*rows))


def test_a_law_keeps_the_tensors_of_a_functional_call(flow, rows):
    x, context = rows
    other = shaken(copy.deepcopy(flow), 0.1)

    def total(parameters):
        return torch.func.functional_call(flow, parameters, context).log_prob(x).sum()

    gradients = torch.func.grad(total)(dict(other.named_parameters()))
    other(context).log_prob(x).sum().backward()
    assert_close(gradients, {name: p.grad for name, p in other.named_parameters()})


def test_half_precision_networks_give_points_of_the_support(flow, rows):
    x, context = (tensor.float() for tensor in rows)
    expected = flow.float()(context).log_prob(x)
    with torch.autocast("cpu", torch.bfloat16):
        assert_close(flow(context).log_prob(x), expected, atol=0.3, rtol=0)
    law = flow.bfloat16()(context)
    assert law.support.check(law.sample((50,))).all()


def test_pyro_conditions_the_transform(flow, rows):
    x, context = rows
    base = flow(context[0]).base_dist
    law = dist.ConditionalTransformedDistribution(base, [flow]).condition(context)
    assert_close(law.log_prob(x), flow(context).log_prob(x))


def test_a_latent_product_in_pyro(flow, rows):
    law = flow.requires_grad_(False)(rows[1][0])

    def model():
        with pyro.plate("rows", 3):
            pyro.sample("x", law)

    pyro.clear_param_store()
    svi = SVI(model, guide := AutoDelta(model), pyro.optim.Adam({"lr": 0.02}), Trace_ELBO())
    losses = [svi.step() for _ in range(15)]
    assert losses[-1] < losses[0]
    assert law.support.check(guide()["x"]).all()

    unconstrained = reparam(model, {"x": ts.SphereReparam()})
    run = trace(unconstrained).get_trace()
    expected = law.log_prob(run.nodes["x"]["value"]).sum()
    for part in law.support.split(run.nodes["x_vector"]["value"]):
        if (dim := part.shape[-1]) > 1:
            length = part.norm(dim=-1)
            expected += stats.lognorm(0.1).logpdf(length).sum() - (dim - 1) * length.log().sum()
    assert_close(run.log_prob_sum(), expected)
    assert math.isfinite(Trace_ELBO().loss(unconstrained, AutoNormal(unconstrained)))
    pyro.clear_param_store()


@pytest.mark.slow
def test_reverse_kl_learns_a_dependence():
    def log_density(x):
        return 2 * x[:, 0] - (x[:, 2] - 2 * x[:, 1]).square() / 2

    flow = ts.ProductFlow([2, "real"], **SMALL)
    result = ts.train_reverse_kl(flow, log_density, steps=150, batch_size=128, learning_rate=0.03)
    assert result.kl < 0.03
    exact = math.log(2 * math.pi * float(torch.special.i0(torch.tensor(2.0))) * math.tau**0.5)
    assert abs(result.log_normalizer - exact) < 0.01
