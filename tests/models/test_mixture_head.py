"""`MixtureHead`, and arcs among a mixture's components."""

import copy

import pytest
import torch
from torch.testing import assert_close

import torchsphere as ts
from tests.models.checks import integral, random_directions, shaken
from tests.versions import COPIES_LAWS_IN_ONE_GRAPH
from torchsphere.models.mixtures.arcs import moved_axis
from torchsphere.sphere.symmetry import group_of, multiply

HEADS = {
    "directions": lambda: ts.MixtureHead(3, 2, components=3, hidden=[4]),
    "pixels": lambda: ts.MixtureHead(3, 2, components=1, hidden=()),
    "one rotation": lambda: ts.MixtureHead(4, 2, components=1, antipodal=True, hidden=()),
    "long axes": lambda: ts.MixtureHead(20, 2, components=2, antipodal=True, hidden=[4]),
    "symmetry": lambda: ts.MixtureHead(4, 2, components=2, hidden=[4], symmetry="D3"),
}


def head(name):
    return shaken(HEADS[name](), 0.01).eval()


@pytest.mark.parametrize("name", list(HEADS)[:4])
def test_the_density_is_that_of_the_arcs_that_are_read_off(name):
    model, context = head(name), torch.randn(2, 3, 2).double()
    prediction = model(context)
    x, arcs = prediction.sample((5,)), prediction.components
    arcs = ts.SphericalArc(*(getattr(arcs, key) for key in arcs.arg_constraints), model.antipodal)
    joint = prediction.log_weights + arcs.log_prob(x.unsqueeze(-2))
    assert_close(prediction.log_prob(x), joint.logsumexp(-1))
    assert_close(prediction.responsibilities(x), joint.softmax(-1))
    assert_close(prediction.log_prob(x)[:, 1, 2], model(context[1, 2]).log_prob(x[:, 1, 2]))
    assert torch.equal(prediction.log_prob(x), prediction.log_prob(-x)) == model.antipodal
    assert model(context[:0]).log_prob(x[:, :0]).shape == (5, 0, 3)


@pytest.mark.parametrize("name", HEADS)
def test_a_head_is_saved_and_made_anew_from_the_meta_device(name, tmp_path):
    model, context = head(name), torch.randn(6, 2).double()
    x = model(context).sample()
    ts.save(model, tmp_path / "head")
    assert_close(ts.load(tmp_path / "head")(context).log_prob(x), model(context).log_prob(x))

    with torch.device("meta"):
        empty = HEADS[name]()
    empty.to_empty(device="cpu")
    with pytest.raises(ts.InputError, match="never initialized"):
        empty(context.float())
    for each in (empty, model.float()):
        torch.manual_seed(1)
        each.reset_parameters()
    assert_close(empty.state_dict(), model.state_dict(), rtol=0, atol=0)
    empty(context.float()).log_prob(x.float()).sum().backward()
    assert all(p.grad.isfinite().all() for p in empty.parameters() if p.requires_grad)


def test_only_a_lone_arc_has_draws_with_gradients():
    context = torch.randn(4, 2).double()
    for name in "pixels", "one rotation":
        model = head(name)
        model(context).expand((3, 4)).rsample((2,)).sin().sum().backward()
        assert model.conditioner.skip.weight.grad[1:].all()
    prediction = head("directions")(context)
    assert not prediction.has_rsample
    with pytest.raises(NotImplementedError, match="use sample"):
        prediction.rsample()


def test_every_copy_of_a_pose_has_the_same_density():
    prediction = head("symmetry")(torch.randn(5, 2).double())
    q = prediction.sample()
    copies = multiply(q, group_of("D3").unsqueeze(1))
    assert_close(prediction.log_prob(copies), prediction.log_prob(q).expand(6, 5))
    assert_close(prediction.log_prob(q).exp(), prediction.base.log_prob(copies).exp().mean(0))


def test_a_lone_axis_follows_a_linear_function_of_its_outer_product_everywhere():
    q, centre = random_directions(200, 4), 0.2 * random_directions(1, 4)[0]
    offsets = (q[:, :, None] * q[:, None] - 2.5 * centre.outer(centre)).flatten(1)
    found = torch.nn.functional.normalize(moved_axis(centre, offsets))
    assert_close((found * q).sum(-1).abs(), torch.ones(200).double(), rtol=0, atol=1e-12)
    wild = (torch.randn(300, 16) * torch.logspace(-6, 6, 300)[:, None]).requires_grad_()
    (found := moved_axis(centre.float(), wild)).sum().backward()
    assert found.norm(dim=-1).min() >= 1
    assert wild.grad.isfinite().all()


def test_arcs_mix_with_other_parts_and_may_be_shared():
    parts = [("arc", 2), {"arc": 2, "shared": True}, "vmf", "uniform"]
    model = shaken(ts.SphereMixture(3, parts, context=2, hidden=[3]), 0.05)
    distribution = model(torch.randn(2).double())
    assert integral(distribution, 150) == pytest.approx(1, abs=1e-4)
    x, probe = distribution.sample((20_000, 1)), ts.VonMisesFisher(random_directions(4, 3), 1.0)
    assert distribution.responsibilities(x[:3, 0]).shape == (3, 6)
    ratios = (probe.log_prob(x) - distribution.log_prob(x)).exp()
    assert ((ratios.mean(0) - 1).abs() < 4 * ratios.std(0) / len(x) ** 0.5).all()


@pytest.mark.parametrize(("dim", "concentration"), [(3, 400.0), (40, 150.0)])
def test_arcs_start_on_the_clusters(dim, concentration):
    truth = ts.VonMisesFisher(torch.eye(dim)[:3], concentration)
    points = truth.sample((300,)).flatten(0, 1)
    mixture = ts.SphereMixture(dim, [("arc", "auto")]).initialize(points)
    exact = truth.log_prob(points[:, None]).exp().mean(-1).log()
    assert mixture().components.batch_shape == (3,)
    assert (exact - mixture().log_prob(points)).mean() < 0.1


def test_a_heads_arcs_start_evenly_spread():
    """Twelve directions, or six axes, are then the corners of an icosahedron."""
    for count, antipodal in (12, False), (6, True):
        centres = ts.MixtureHead(3, 1, count, antipodal, ())(torch.ones(1)).components.loc
        cosines = (centres @ centres.T).fill_diagonal_(0)
        assert (cosines.abs() if antipodal else cosines).max() < 5**-0.5 + 0.02


def test_the_geometry_stays_in_single_precision_under_autocast():
    for name in "directions", "one rotation":
        model, context = head(name).float(), torch.randn(8, 2)
        x = model(context).sample()
        with torch.autocast("cpu"):
            log_prob = model(context).log_prob(x)
        assert_close(log_prob, model(context).log_prob(x), rtol=0, atol=0.2)


def test_mistakes_are_named():
    with pytest.raises(ts.InputError, match="components must be"):
        ts.MixtureHead(3, 2, components=0)
    with pytest.raises(ts.InputError, match="whose dim is 4"):
        ts.MixtureHead(3, 2, symmetry="cubic")


@pytest.mark.parametrize("standardize", [True, False])
def test_a_linear_head_gives_the_mixture_of_its_offsets(standardize):
    head = ts.MixtureHead(3, 5, components=4, hidden=(), standardize=standardize).double()
    features, x = 3 + 2 * torch.randn(40, 5).double(), ts.SphericalUniform(3).sample((40,))
    for parameter in head.initialize(x, features).conditioner.parameters():
        parameter.data += 0.02 * torch.randn_like(parameter)
    routes = head(features), head.from_offsets(head.conditioner(features))
    log_probs = [route.log_prob(x) for route in routes]
    torch.testing.assert_close(*log_probs)
    learning = [parameter for parameter in head.parameters() if parameter.requires_grad]
    torch.testing.assert_close(*(torch.autograd.grad(each.sum(), learning) for each in log_probs))


@pytest.mark.parametrize("dim", [2, 3, 4, 5, 8, 64])
@pytest.mark.parametrize("antipodal", [False, True])
def test_a_new_head_leaves_no_gaps_between_its_arcs(dim, antipodal, plain_path):
    uniform, head = ts.SphericalUniform(dim), ts.MixtureHead(dim, 2, antipodal=antipodal)
    x = uniform.sample((500,))
    assert (uniform.log_prob(x) - head(torch.zeros(2)).log_prob(x)).mean() < 0.3


@pytest.mark.slow
@pytest.mark.parametrize("hidden", [(), (8,)])
def test_a_compiled_head_measures_and_learns_as_an_eager_one_does(hidden):
    eager = ts.MixtureHead(3, 4, components=2, hidden=hidden)
    compiled = copy.deepcopy(eager)
    features, x = 5 + torch.randn(32, 4), ts.SphericalUniform(3).sample((32,))

    def loss(head):
        return -head(features).log_prob(x).mean()

    loss(eager).backward()
    torch.compile(loss, fullgraph=COPIES_LAWS_IN_ONE_GRAPH, backend="aot_eager")(
        compiled
    ).backward()
    torch.testing.assert_close(compiled.state_dict(), eager.state_dict())
    torch.testing.assert_close(
        compiled.conditioner.skip.weight.grad, eager.conditioner.skip.weight.grad
    )
