import pytest
import torch
from torch.testing import assert_close

import torchsphere as ts
from tests.models.checks import integral, random_directions, shaken, tangent_log_det
from torchsphere.models.flows.growth import require_growable

ODD = [("spline", 3), "acg", "cardioid-2", "scaling", "dense"]
MODELS = {
    "flow": lambda dim: shaken(ts.SphereFlow(dim, ODD, antipodal=True)),
    "learned base": lambda dim: shaken(ts.SphereFlow(dim, 2, base="vmf", antipodal=True), 1.0),
    "mixture": lambda dim: shaken(
        ts.SphereMixture(dim, [("vmf", 2), "cauchy", ts.SphereFlow(dim, 1)], antipodal=True), 1.0
    ),
    "kernel": lambda dim: ts.KernelEstimate(dim, [3], [1.0], antipodal=True).fit(
        random_directions(12, dim)
    ),
}


def axes(loc, concentration, n):
    signs = torch.randn(n, 1).sign()
    return signs * ts.VonMisesFisher(loc, concentration).sample((n,))


@pytest.mark.slow_if(lambda dim: dim != 3)
@pytest.mark.parametrize("name", MODELS)
@pytest.mark.parametrize("dim", [2, 3, 4])
def test_the_density_is_even_to_the_last_bit_and_integrates_to_one(name, dim):
    law, x = MODELS[name](dim)(), random_directions(64, dim)
    assert torch.equal(law.log_prob(x), law.log_prob(-x))
    assert law.log_prob(x).std() > 0.01
    if dim < 4:
        assert integral(law, 250) == pytest.approx(1, abs=1e-4)


@pytest.mark.parametrize("name", MODELS)
def test_samples_follow_the_density(name):
    law, probe = MODELS[name](3)(), ts.VonMisesFisher(random_directions(6, 3), 3.0)
    x = law.sample((20_000, 1))
    ratios = (probe.log_prob(x) - law.log_prob(x)).exp()  # E[g/f] = 1 under f, for any density g
    assert ((ratios.mean(0) - 1).abs() < 4 * ratios.std(0) / len(x) ** 0.5).all()


@pytest.mark.usefixtures("plain_path")
@pytest.mark.parametrize(("dim", "context"), [(2, 0), (3, 0), (4, 2)])
def test_the_map_is_odd_before_it_is_folded_and_has_its_jacobian(dim, context):
    layers = [*ODD, *([{"coupling": 2, "hidden": [5]}] if dim > 3 else [])]
    flow, x = shaken(ts.SphereFlow(dim, layers, context, antipodal=True)), random_directions(5, dim)
    transform = flow.transform(torch.randn(5, 2) if context else None)
    for folded in transform.parts:
        assert_close(folded.transform(-x), -folded.transform(x), rtol=0, atol=1e-12)
    y = transform(x)
    assert torch.equal(transform(-x), -y)
    assert_close(transform.inv(y), x)
    assert_close(
        transform.log_abs_det_jacobian(x, y), tangent_log_det(transform, x), rtol=0, atol=1e-9
    )


def test_a_mixture_starts_on_axes_whatever_their_signs():
    locs = torch.eye(4, dtype=torch.float64)[:3]
    points = torch.cat([axes(loc, 200.0, 100) for loc in locs])
    law = ts.SphereMixture(4, [("vmf", 3)], antipodal=True).double().initialize(points)()
    labels = law.responsibilities(points).argmax(-1).view(3, 100)
    assert (labels == labels[:, :1]).all()
    assert len(labels.unique()) == 3
    assert torch.equal(law.responsibilities(points), law.responsibilities(-points))


def test_a_kernel_estimate_ignores_the_signs_of_its_points():
    points, x = axes(torch.eye(3).double()[0], 30.0, 60), random_directions(9, 3)
    one_sided = points * points[:, :1].sign()
    laws = [ts.KernelEstimate(3, antipodal=True).fit(p)() for p in (points, one_sided)]
    assert_close(laws[0].log_prob(x), laws[1].log_prob(x))


@pytest.mark.parametrize("kind", ["vmf", "cauchy", "bump", "local"])
def test_a_layer_that_is_not_odd_is_refused(kind):
    with pytest.raises(ts.InputError, match=f"odd layers, and '{kind}' is not"):
        ts.SphereFlow(3, [kind], antipodal=True)


def test_growth_is_refused():
    with pytest.raises(ts.InputError, match="cannot be antipodal"):
        require_growable(ts.SphereFlow(3, 1, antipodal=True))
