"""`ProductFlow` is an exact density: against quadrature, Jacobians and its own samples."""

import math

import pytest
import torch
from torch.testing import assert_close

import torchsphere as ts
from tests.models.checks import shaken

SMALL = {"layers": 2, "hidden": [8]}
FLOWS = {
    "torus": lambda: ts.ProductFlow([2, 2, 2], passes=2, **SMALL),
    "mixed": lambda: ts.ProductFlow([3, "real", 2, 2], passes=3, **SMALL),
    "context": lambda: ts.ProductFlow([2, "real", 3, 2], context=2, passes=2, **SMALL),
    "first-sphere-in-context": lambda: ts.ProductFlow([3, 2], context=2, **SMALL),
    "axes": lambda: ts.ProductFlow([4, 2, "real", 3], antipodal=[0, 1], passes=2, **SMALL),
    "own-layers": lambda: ts.ProductFlow(
        ["real", 5, 2], layers=[None, ["scaling", "cauchy"], [("cauchy", 2)]], hidden=[]
    ),
    "one-real": lambda: ts.ProductFlow(["real"]),
}
each_flow = pytest.mark.parametrize("name", FLOWS)


@pytest.fixture(autouse=True)
def plain():
    """Every kind of factor would otherwise compile kernels of its own."""
    with ts.set_fused(False):
        yield


def built(name, rows=()):
    flow = shaken(FLOWS[name](), 0.3)
    return flow, [torch.randn(*rows, flow.context, dtype=torch.float64)] * bool(flow.context)


def on_circle(angle):
    return torch.stack([angle.cos(), angle.sin()], -1)


@torch.no_grad()
def masses(law, size):
    """Sobol points over circles, S² and lines, and the mass that each stands for."""
    cube = torch.quasirandom.SobolEngine(4, scramble=True, seed=0).draw(size, dtype=torch.float64)
    uniforms, parts, volume = iter(cube.T), [], 1 / size
    for factor in law.factors:
        u = next(uniforms)
        if factor == "real":
            t = 12 * u - 6
            part, volume = t.sinh()[:, None], volume * 12 * t.cosh()
        else:
            part, volume = on_circle(2 * math.pi * u), volume * 2 * math.pi
        if factor == 3:
            z = 2 * next(uniforms)[:, None] - 1
            part, volume = torch.cat([(1 - z**2).sqrt() * part, z], -1), volume * 2
        parts.append(part)
    points = torch.cat(parts, -1)
    return points, torch.cat([law.log_prob(x) for x in points.split(8192)]).exp() * volume


@pytest.mark.parametrize(
    ("factors", "antipodal"),
    [([2, 2], False), ([3, "real"], False), (["real", 2], False), ([3, 2], True)],
    ids=["torus", "sphere-and-line", "cylinder", "axes"],
)
def test_integrates_to_one_and_samples_from_that_density(factors, antipodal):
    law = shaken(ts.ProductFlow(factors, passes=2, antipodal=antipodal, **SMALL), 0.25)()
    points, mass = masses(law, 2**18 if 3 in factors else 2**16)
    assert abs(mass.sum() - 1) < 1e-3

    def statistics(x):
        return (3 * x.unsqueeze(-1) * x.unsqueeze(-2) + x.unsqueeze(-1)).flatten(1).tanh()

    expected = mass @ statistics(points)
    assert_close(statistics(law.sample((40_000,))).mean(0), expected, atol=0.02, rtol=0)
    assert (statistics(law.base_dist.sample((40_000,))).mean(0) - expected).abs().max() > 0.04


@each_flow
def test_log_determinant_is_that_of_the_jacobian(name):
    flow, context = built(name, (5,))
    transform, x = (
        flow.transform(*context),
        flow(*context).base_dist.sample(() if context else (5,)),
    )
    for direction in (transform, transform.inv):
        y, log_det = direction.forward_and_log_det(x.requires_grad_())
        rows = [torch.autograd.grad(total, x, retain_graph=True)[0] for total in y.sum(0)]
        log_dets = []
        for point, jacobian in zip(x.detach(), torch.stack(rows, 1), strict=True):
            frames = [
                part.new_ones(1, 1) if len(part) == 1 else torch.linalg.svd(part[:, None]).U[:, 1:]
                for part in flow.support.split(point)
            ]
            log_dets.append(torch.linalg.svdvals(jacobian @ torch.block_diag(*frames)).log().sum())
        assert_close(log_det, torch.stack(log_dets), atol=1e-9, rtol=0)
        assert_close(direction.inv(y), x, atol=1e-9, rtol=0)
        assert direction.codomain.check(y).all()


@each_flow
def test_shapes_one_pass_sampling_and_empty_batches(name):
    flow, context = built(name, (4,))
    law, batch = flow(*context), (4,) * bool(context)
    x, log_prob = law.rsample_and_log_prob((3,))
    assert (x.shape, law.batch_shape) == ((3, *batch, flow.dim), batch)
    assert_close(law.log_prob(x), log_prob, atol=1e-9, rtol=0)
    assert law.log_prob(x.flatten(0, -2)[0]).shape == batch
    assert law.expand((2, 4)).sample().shape == (2, 4, flow.dim)
    assert law.log_prob(law.sample((0,))).shape == (0, *batch)
    assert law.credible_level(x[:0], 8).shape == (0, *batch)


def test_the_kernels_agree_with_the_plain_path():
    flow, (context,) = built("context", (4,))
    x = flow(context).sample((3,))

    def values_and_gradients():
        law = flow(context)
        values = law.log_prob(x).sum() + law.transforms[0](x).sum()
        return values, torch.autograd.grad(values, list(flow.parameters()))

    plain = values_and_gradients()
    with ts.set_fused(True):
        assert_close(values_and_gradients(), plain)


def test_a_density_of_a_torus_takes_one_kernel_and_one_network_call_a_pass():
    flow = ts.ProductFlow([2] * 7, passes=2, **SMALL)
    x = flow().sample((10,))
    with ts.set_fused(True), torch.profiler.profile() as profile, torch.no_grad():
        flow().log_prob(x)
    counts = {event.key: event.count for event in profile.key_averages()}
    assert counts["torchsphere::stack"] == counts["aten::baddbmm"] == 2


def test_there_is_no_seam():
    law = shaken(ts.ProductFlow([2, 2], passes=2, **SMALL))()
    for seam in (0, math.pi):
        for order in ([0, 1], [1, 0]):
            angles = torch.tensor([seam + 1e-9, seam + 2 * math.pi - 1e-9], dtype=torch.float64)
            pairs = torch.cartesian_prod(angles, torch.linspace(0, 6, 20).double())[:, order]
            left, right = law.log_prob(on_circle(pairs).flatten(1)).chunk(2)
            assert_close(left, right, atol=1e-6, rtol=0)
            assert left.std() > 0.1


def test_an_axis_has_no_sign():
    flow, _ = built("axes")
    x = flow().sample((20,))
    for start, stop, is_axis in (0, 4, True), (4, 6, True), (7, 10, False):
        signs = torch.ones(10, dtype=torch.float64)
        signs[start:stop] = -1
        assert torch.equal(flow().log_prob(signs * x), flow().log_prob(x)) == is_axis
        assert torch.equal(flow.transform()(signs * x), signs * flow.transform()(x)) == is_axis


def test_reals_are_standardized_and_outliers_stay_finite():
    x = ts.ProductFlow(["real", 3, "real"], **SMALL).double()().sample((500,))
    units = torch.tensor([1e-3, 1, 1, 1, 1e7], dtype=torch.float64)
    log_probs = []
    for points in (x, x * units + torch.tensor([5.0, 0, 0, 0, -3e8])):
        torch.manual_seed(0)
        flow = shaken(
            ts.ProductFlow(["real", 3, "real"], passes=2, **SMALL).double().initialize(points)
        )
        log_probs.append(flow().log_prob(points))
    assert_close(log_probs[1], log_probs[0] - math.log(1e4))

    flow = shaken(ts.ProductFlow(["real", "real"]), 0.1).float()
    log_prob = flow().log_prob(torch.tensor([[1e6, 0.0], [4.0, -4.0], [0.0, -1e6]]))
    gradients = torch.autograd.grad(log_prob.sum(), list(flow.parameters()))
    assert all(value.isfinite().all() for value in (log_prob, *gradients))


def test_summaries():
    law = shaken(ts.ProductFlow([2, "real"], **SMALL), 0.3)()
    points, mass = masses(law, 2**15)
    assert_close(law.mean, mass @ points, atol=0.05, rtol=0)
    assert_close(law.mean_direction(40_000), law.support.project(mass @ points), atol=0.1, rtol=0)
    assert law.log_prob(law.mode) > law.log_prob(points).max() - 0.05
    assert abs(law.credible_level(law.sample((1000,))).mean() - 0.5) < 0.04


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"factors": []}, "number of factors"),
        ({"factors": "real"}, "must be a list"),
        ({"factors": [2, 1]}, "length of its vectors.*got 1"),
        ({"factors": ["angle"]}, "got 'angle'"),
        ({"factors": [2, "real"], "antipodal": [1]}, r"positions among \[0\]"),
        ({"factors": [2, 3], "layers": [4]}, "each of the 2 factors"),
        ({"factors": [2, "real"], "layers": 0}, "layers must"),
        ({"factors": [2, "real"], "layers": [4, 4]}, "real factor has no layers"),
        ({"factors": [2], "passes": 0}, "passes"),
        ({"factors": [2] * 1000, "hidden": [4096] * 2}, "number of parameters"),
    ],
)
def test_bad_arguments_are_named(arguments, message):
    with pytest.raises(ts.InputError, match=message):
        ts.ProductFlow(**arguments)


def test_bad_points_are_named():
    flow = ts.ProductFlow([2, "real"])
    for point, message in ([2, 0, 0], "factor 0 .* norm 2"), ([1, 0, math.nan], "factor 1 .* nan"):
        with pytest.raises(ts.InputError, match=message):
            flow().log_prob(torch.tensor(point, dtype=torch.float32))
    with pytest.raises(ts.InputError, match="is 7 in every row"):
        flow.initialize([[1, 0, 7], [0, 1, 7]])
    with pytest.raises(ts.InputError, match="takes no context"):
        flow(torch.zeros(1))
    with pytest.raises(ts.InputError, match="one sphere"):
        ts.SphereFlow(3, base=flow)
