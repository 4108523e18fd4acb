import math

import pytest
import torch
from scipy import stats
from torch.distributions import TransformedDistribution
from torch.testing import assert_close

import torchsphere as ts
from tests.models.checks import integral, random_directions, shaken, tangent_log_det
from torchsphere.formulas.kinds import TARGETS

EVERY_KIND = [*(kind for kind in TARGETS if "-" not in kind), "cardioid-2", "scaling"]


@pytest.mark.usefixtures("plain_path")
@pytest.mark.parametrize("dim", [2, 3, 4, 16])
@pytest.mark.parametrize("layers", [5, [("bump", 5)], EVERY_KIND], ids=["spline", "bump", "mixed"])
def test_log_determinants_equal_those_of_the_jacobian(dim, layers, device):
    flow = shaken(ts.SphereFlow(dim, layers)).to(device)
    x = random_directions(3, dim).to(device)
    for transform in (flow.transform(), flow.transform().inv):
        log_det = transform.log_abs_det_jacobian(x, transform(x))
        assert_close(log_det, tangent_log_det(transform, x), rtol=0, atol=1e-9)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("base", ["uniform", "vmf"])
def test_the_density_integrates_to_one(dim, base):
    flow = shaken(ts.SphereFlow(dim, [("spline", 4), ("bump", 2), "scaling", "acg"], base=base))
    assert integral(flow()) == pytest.approx(1, abs=2e-5)


def test_samples_follow_the_density():
    law = shaken(ts.SphereFlow(2, [("spline", 6), "bump"]), 1.0)()
    angles = torch.linspace(-math.pi, math.pi, 200_001, dtype=torch.float64)
    density = law.log_prob(torch.stack([angles.cos(), angles.sin()], -1)).exp().detach()
    cdf = torch.cumulative_trapezoid(density, angles)
    x = law.sample((20_000,))
    levels = cdf[torch.bucketize(x[:, 1].atan2(x[:, 0]), angles[1:-1])]
    assert stats.kstest(levels, "uniform").pvalue > 0.01


@pytest.mark.usefixtures("plain_path")
@pytest.mark.parametrize("dim", [3, 16])
def test_one_pass_gives_the_log_prob_of_its_sample(dim, device):
    law = shaken(ts.SphereFlow(dim, EVERY_KIND, base="vmf")).to(device)()
    x, log_prob = law.rsample_and_log_prob((50,))
    assert x.requires_grad
    assert_close(log_prob, law.log_prob(x), rtol=0, atol=1e-8)


@pytest.mark.slow_if(lambda dim: dim == 16)
@pytest.mark.parametrize("dim", [2, 3, 16])
@pytest.mark.parametrize("kind", ["spline", "bump"])
@pytest.mark.parametrize("pole", [1, -1])
def test_the_jacobian_at_a_pole_is_the_limit_of_those_around_it(dim, kind, pole):
    flow = shaken(ts.SphereFlow(dim, [kind]))
    axis = torch.eye(dim, dtype=torch.float64)[:1]
    flow.blocks[0].layers.data[:, :dim] = axis
    transform, x = flow.transform(), pole * axis
    assert_close(transform(x), x)
    assert_close(transform.log_abs_det_jacobian(x, x), tangent_log_det(transform, x))
    near = x + 1e-10 * axis.roll(1)
    at_pole, beside = (
        torch.autograd.grad(flow().log_prob(y), flow.blocks[0].layers) for y in (x, near)
    )
    assert_close(at_pole, beside, rtol=0, atol=1e-6)


@pytest.mark.usefixtures("plain_path")
@pytest.mark.parametrize("dim", [2, 3, 64])
@pytest.mark.parametrize("kind", EVERY_KIND)
def test_every_layer_starts_near_the_identity_and_can_learn(dim, kind):
    flow, x = ts.SphereFlow(dim, [kind]), random_directions(100, dim).float()
    log_prob = flow().log_prob(x)
    assert_close(log_prob, ts.SphericalUniform(dim).log_prob(x), rtol=0, atol=0.15)
    log_prob.sum().backward()
    assert all(p.grad.isfinite().all() and p.grad.abs().max() > 1e-3 for p in flow.parameters())


def test_one_cauchy_layer_over_a_learned_base_is_mobius_von_mises_fisher():
    law = shaken(ts.SphereFlow(3, ["cauchy"], base="vmf"), 2.0)()
    (layer,) = law.transforms[0].parameters
    phi = (layer[3] / 2).tanh() * layer[:3] / layer[:3].norm()
    expected = ts.MobiusVonMisesFisher(law.base_dist.loc, law.base_dist.concentration, phi)
    x = random_directions(20, 3)
    assert_close(law.log_prob(x), expected.log_prob(x))


def test_the_transform_works_in_the_stock_distribution():
    flow, x = shaken(ts.SphereFlow(5, 3)), random_directions(9, 5)
    stock = TransformedDistribution(ts.SphericalUniform(5, dtype=torch.float64), flow.transform())
    assert_close(stock.log_prob(x), flow().log_prob(x))


def test_the_kernel_is_the_default_and_the_switch_forbids_it():
    def ops():
        with torch.profiler.profile() as profile:
            ts.SphereFlow(3, 2)().rsample((4,)).sum().backward()
        return {event.name for event in profile.events() if event.name.startswith("torchsphere")}

    with ts.set_fused(False):
        assert ops() == set()
    assert ops() == {"torchsphere::stack", "torchsphere::stack_backward"}


@pytest.mark.parametrize("context", [None, torch.zeros(0, 2)])
def test_no_points(context):
    law = ts.SphereFlow(3, 2, context=0 if context is None else 2)(context)
    assert law.log_prob(torch.zeros(0, 3)).shape == (0,)


class TestContext:
    @pytest.mark.usefixtures("plain_path")
    @pytest.mark.parametrize("layers", [4, EVERY_KIND], ids=["default", "mixed"])
    def test_a_batch_equals_its_examples(self, layers, device):
        flow = shaken(ts.SphereFlow(4, layers, context=2, base="vmf")).to(device)
        context = torch.randn(5, 2, device=device)
        law = flow(context)
        assert (law.batch_shape, law.event_shape) == ((5,), (4,))
        x = law.sample((3,))
        each = torch.stack([flow(context[i]).log_prob(x[:, i]) for i in range(5)], -1)
        assert_close(law.log_prob(x), each)
        assert (each[:, 0] - flow(context[1]).log_prob(x[:, 0])).abs().min() > 1e-4

    @pytest.mark.usefixtures("plain_path")
    def test_offsets_add_to_the_parameters(self):
        flow, x = ts.SphereFlow(3, [("spline", 2), "acg"]), random_directions(6, 3).float()
        offsets = torch.randn(flow.n_offsets)
        driven = flow.from_offsets(offsets.expand(6, -1)).log_prob(x)
        own = torch.nn.utils.parameters_to_vector(flow.parameters())
        torch.nn.utils.vector_to_parameters(own + offsets, flow.parameters())
        assert_close(driven, flow().log_prob(x))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ts.SphereFlow(1), "dim must be"),
        (lambda: ts.SphereFlow(3, 0), "layers must be"),
        (lambda: ts.SphereFlow(3, 2.5), "layers must be"),
        (lambda: ts.SphereFlow(3, []), "number of layers"),
        (lambda: ts.SphereFlow(3, 10**12), "1,000,000"),
        (lambda: ts.SphereFlow(10**9), "65,536"),
        (lambda: ts.SphereFlow(3, bins=10**6), "bins must be"),
        (lambda: ts.SphereFlow(60_000, 900_000), "number of parameters"),
        (lambda: ts.SphereFlow(3, ["splin"]), "did you mean 'spline'"),
        (lambda: ts.SphereFlow(3, base="vmg"), "did you mean 'vmf'"),
        (lambda: ts.SphereFlow(3, base=ts.SphereFlow(4)), "must have dim 3"),
        (lambda: ts.SphereFlow(3)(torch.zeros(2)), "takes no context"),
        (lambda: ts.SphereFlow(3, context=2)(), "needs a context of 2"),
        (lambda: ts.SphereFlow(3, context=2)(torch.zeros(3)), r"got shape \(3,\)"),
        (lambda: ts.SphereFlow(3, context=1)(torch.tensor([math.nan])), "context must be finite"),
        (lambda: ts.SphereFlow(3, 1).from_offsets(torch.zeros(3)), "expected 20 offsets"),
        (lambda: ts.SphereFlow(3)().log_prob(torch.ones(3)), "norm 1.732"),
        (lambda: ts.SphereFlow(3).transform()(torch.ones(4) / 2), "3"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ts.InputError, match=message):
        call()
