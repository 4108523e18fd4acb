"""Layers as objects: ours, fixed transforms and a user's own, in flows and in files."""

import copy

import pytest
import torch
from torch import nn
from torch.distributions import Categorical, ComposeTransform, MixtureSameFamily, constraints
from torch.testing import assert_close

import torchsphere as ts
from tests.cases import LAWS, TRANSFORMS, draw
from tests.models.checks import random_directions, shaken, tangent_log_det
from torchsphere.cli.frame import main
from torchsphere.nn import registry

TURN = torch.tensor([[0.0, -1, 0], [1, 0, 0], [0, 0, 1]])


class Pull(ts.nn.Layer):
    n_offsets = 3

    def __init__(self, gain=1.0):
        super().__init__()
        self.gain, self.shift = gain, nn.Parameter(torch.zeros(3))

    def forward(self, offsets=None):
        shift = self.gain * (self.shift if offsets is None else self.shift + offsets)
        phi = shift / (1 + shift.square().sum(-1, keepdim=True)).sqrt()
        return ComposeTransform([ts.ConformalMap(phi / 2)] * 2)  # one of torch's transforms


class Tilt(ts.RotationallySymmetric):
    """The von Mises–Fisher law, by its log-density alone."""

    arg_constraints = {"kappa": constraints.positive}

    def unnormalized_log_density(self, p, q):
        return self.kappa * (q - p)


class Reader(nn.Sequential):
    def __init__(self, features, outputs):
        super().__init__(nn.Linear(features, 4), nn.Tanh(), nn.Linear(4, outputs))


@pytest.fixture(autouse=True)
def names():
    before = dict(registry.registered)
    for name, cls in {"pull": Pull, "tilt": Tilt, "reader": Reader}.items():
        ts.register_layer(name, cls)
    yield
    registry.registered.clear()
    registry.registered.update(before)


@pytest.fixture
def reloaded(tmp_path):
    def check(model, *context):
        ts.save(model, tmp_path / "model")
        loaded, x = ts.load(tmp_path / "model"), model(*context).sample()
        assert_close(loaded(*context).log_prob(x), model(*context).log_prob(x), rtol=0, atol=1e-12)
        assert loaded.architecture() == model.architecture()
        return loaded

    return check


def mixed_flow(context=0):
    layers = [ts.nn.Spline(3, 2), ts.nn.Spline(3, 1, bins=3), Pull(0.5), ts.Rotation(TURN)]
    layers += [ts.nn.Rotation(3), ts.nn.Transport(3, 2, Tilt, {"kappa": 0.3}), "cauchy"]
    base = ts.VonMisesFisher(torch.eye(3)[0], 2.0)
    return shaken(ts.SphereFlow(3, layers, context, base=base, hidden=[4]))


@pytest.mark.usefixtures("plain_path")
@pytest.mark.parametrize("context", [0, 2])
def test_a_flow_of_every_sort_of_layer_is_exact_and_comes_back(context, reloaded):
    flow, given = mixed_flow(context), [torch.randn(context).double()] if context else []
    z, transform = random_directions(2, 3), flow.transform(*given)
    expected = flow(*given).base_dist.log_prob(z) - tangent_log_det(transform, z)
    log_prob = flow(*given).log_prob(transform(z).detach())
    assert_close(log_prob, expected)
    log_prob.sum().backward()
    assert all(parameter.grad.any() for parameter in flow.parameters())
    assert type(reloaded(flow, *given).blocks[2]) is Pull
    assert copy.deepcopy(flow).float()(*given).sample().dtype == torch.float32


def test_a_target_of_ones_own_gives_the_transport_of_the_built_in_one():
    layer = ts.nn.Transport(5, 1, Tilt, start={"kappa": 7.0}).double()
    law = ts.VonMisesFisher(nn.functional.normalize(layer.layers[0, :5], dim=0), 7.0)
    x = random_directions(20, 5)
    assert_close(
        layer().forward_and_log_det(x),
        ts.MobiusTransport(law).forward_and_log_det(x),
        atol=1e-6,
        rtol=0,
    )


def test_a_learned_rotation_reaches_a_half_turn():
    layer = ts.nn.Rotation(3).double()
    matrices = layer(torch.tensor([[4.0, 0, 0], [0.3, -2, 9]]).double()).matrix
    assert_close(matrices[0].trace(), torch.tensor(-1.0).double())
    assert_close(matrices @ matrices.mT, torch.eye(3).double().expand(2, 3, 3))
    assert_close(matrices.det(), torch.ones(2).double())


def test_neighbouring_objects_and_names_are_one_kernel_and_stay_apart_in_a_file(reloaded):
    flow = shaken(
        ts.SphereFlow(3, [ts.nn.Spline(3, 2), ("spline", 3), ts.nn.Transport(3, 1, "acg")])
    )
    with torch.profiler.profile() as profile:
        flow().log_prob(random_directions(5, 3))
    assert [event.name for event in profile.events()].count("torchsphere::stack") == 1
    assert [len(block.layers) for block in reloaded(flow).blocks] == [2, 3, 1]


def test_names_build_what_was_registered():
    flow = ts.SphereFlow(3, [{"pull": 2, "gain": 3.0}, {"tilt": 4}], 2, conditioner="reader")
    assert [getattr(block, "gain", None) for block in flow.blocks] == [3.0, 3.0, None]
    assert (len(flow.blocks[2].layers), type(flow.conditioner)) == (4, Reader)


@pytest.mark.parametrize("conditioner", ["reader", Reader, Reader(2, 20)])
def test_a_conditioner_of_ones_own(conditioner, reloaded):
    flow, context = (
        ts.SphereFlow(3, 1, 2, conditioner=conditioner).double(),
        torch.randn(6, 2).double(),
    )
    x = random_directions(6, 3)
    assert_close(
        flow(context).log_prob(x), flow.from_offsets(flow.conditioner(context)).log_prob(x)
    )
    reloaded(flow.initialize(x, context), context)


def test_a_base_that_is_not_ours_works_but_is_not_saved(tmp_path):
    base = MixtureSameFamily(Categorical(torch.ones(3)), ts.VonMisesFisher(torch.eye(3), 9.0))
    flow, x = ts.SphereFlow(3, 2, base=base), base.sample((5,))
    assert_close(flow.initialize(x)().log_prob(x), base.log_prob(x), rtol=0, atol=1e-4)
    with pytest.raises(ts.InputError, match="cannot save the MixtureSameFamily"):
        ts.save(flow, tmp_path / "model")


@pytest.mark.parametrize("name", [*LAWS, *TRANSFORMS])
def test_each_of_our_laws_and_transforms_is_a_part_that_saves(name, reloaded):
    case = (LAWS | TRANSFORMS)[name]
    value = case.build(draw(dim := case.dims[-1]))
    options = {"layers": 1, "base": value} if name in LAWS else {"layers": [value]}
    flow, x = ts.SphereFlow(dim, **options).double(), random_directions(5, dim)
    law = value if name in LAWS else ts.TransportedDistribution(ts.SphericalUniform(dim), value)
    assert_close(flow().log_prob(x), law.log_prob(x))
    if "Own" not in repr(value):
        reloaded(flow)


@pytest.mark.usefixtures("plain_path")
def test_a_products_factor_is_a_flow(reloaded):
    own = ts.SphereFlow(3, [Pull(), ts.nn.Spline(3, 2)])
    product = shaken(ts.ProductFlow(["real", own, ts.SphereFlow(4, 2, antipodal=True)], passes=2))
    assert (product.factors, product.antipodal) == (("real", 3, 4), (2,))
    assert set(own.parameters()) < set(product.parameters())
    reloaded(product)


@pytest.mark.usefixtures("plain_path")
@pytest.mark.parametrize("passes", [2, 3])
def test_more_passes_do_not_spoil_a_products_start(passes):
    points = torch.cat(
        [
            ts.VonMisesFisher(torch.eye(16)[0], 300.0).sample((400,)),
            random_directions(400, 2).float(),
        ],
        -1,
    )

    def nll(passes):
        return -ts.ProductFlow([16, 2], passes=passes).initialize(points)().log_prob(points).mean()

    assert nll(passes) < nll(1) + 0.05


class Doubled(ts.SphereFlow):
    def forward(self, context=None):
        return ts.TransportedDistribution(super().forward(), self.transform())


class Backwards(ts.nn.Spline):
    def forward(self, offsets=None):
        return super().forward(offsets).inv


class Preset(ts.SphereFlow):
    def __init__(self):
        super().__init__(3, 2)

    def helper(self):
        pass


def with_hidden_state():
    flow = ts.SphereFlow(3, [Pull()])
    flow.blocks[0].gain = 5.0
    return flow


def with_a_hook():
    flow = ts.SphereFlow(3, 2)
    flow.blocks[0].register_forward_hook(lambda module, inputs, transform: transform.inv)
    return flow


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Doubled(3, 2), "Doubled overrides forward"),
        (lambda: ts.SphereMixture(3, [Doubled(3, 2)]), "Doubled overrides forward"),
        (lambda: ts.SphereFlow(3, [Backwards(3, 2)]), "Backwards overrides forward"),
        (lambda: ts.SphereFlow(3, [type("Mine", (Pull,), {})()]), "Mine has no name"),
        (lambda: ts.SphereFlow(3, [Pull(torch.tensor(1.0))]), "plain data, not Tensor"),
        (lambda: ts.SphereFlow(3, 1, 2, conditioner=nn.Linear), "Linear has no name"),
        (with_hidden_state, "another density"),
        (with_a_hook, "another density"),
    ],
)
def test_a_model_never_loads_as_another_density(make, message, tmp_path):
    with pytest.raises(ts.InputError, match=message):
        ts.save(shaken(make()), tmp_path / "model")
    assert not list(tmp_path.iterdir())


def test_a_subclass_that_changes_nothing_still_saves(reloaded):
    reloaded(shaken(Preset()))


def test_loading_names_the_layer_that_is_not_registered(tmp_path):
    ts.save(ts.SphereFlow(3, [Pull()]), tmp_path / "model")
    del registry.registered["pull"]
    with pytest.raises(ts.InputError, match=r"unknown layer 'pull'.*register_layer"):
        ts.load(tmp_path / "model")


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ts.SphereFlow(3, [ts.nn.Spline(4, 1)]), "Spline of dim 4"),
        (lambda: ts.SphereFlow(3, [Pull]), "object, not Pull"),
        (lambda: ts.SphereFlow(3, [nn.Linear(3, 3)]), "not a Linear"),
        (lambda: ts.SphereFlow(3, [Pull()], antipodal=True), "needs odd layers"),
        (lambda: ts.SphereFlow(3, [{"pull": 1, "gian": 2}]), "did you mean 'gain'"),
        (lambda: ts.SphereFlow(3, 1, base=ts.SphericalUniform(4)), "length 3"),
        (
            lambda: ts.SphereFlow(3, 1, base=torch.distributions.Dirichlet(torch.ones(3))),
            "unit vectors",
        ),
        (lambda: ts.SphereFlow(3, 1, 2, conditioner=nn.Linear(2, 5))(torch.ones(2)), "20 offsets"),
        (lambda: ts.SphereFlow(3, 1, conditioner=nn.Linear), "needs a context"),
        (lambda: ts.ProductFlow([ts.SphereFlow(3, 1, base="vmf")]), "its first layer"),
        (lambda: ts.nn.Transport(3, 1, Tilt, {"kappa": -1}), "kappa must satisfy"),
        (lambda: ts.register_layer("spline", Pull), "not built in"),
        (lambda: ts.register_layer("mine", Pull()), "subclass"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ts.InputError, match=message):
        call()


def test_weight_decay_reaches_every_matrix_of_a_network_and_no_axis():
    head = ts.SphereFlow(3, 8, context=16)
    decayed, others = (group["params"] for group in ts.nn.parameter_groups(head))
    assert set(decayed) == {p for p in head.conditioner.parameters() if p.dim() == 2}
    assert set(decayed) | set(others) == set(head.parameters())


def test_the_commands_know_a_layer_that_an_imported_file_registers(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code = "import torchsphere as ts\nclass Twist(ts.nn.Rotation): pass\n"
    code += "ts.register_layer('twist', Twist)"
    (tmp_path / "mine.py").write_text(code)
    train = [
        "train",
        "starter",
        "model.layers=[twist]",
        "training.steps=2",
        "figures=false",
        "output=run",
    ]
    assert main(["--import", "mine.py", *train]) == 0
    del registry.registered["twist"]
    assert main(["sample", "run", "-n", "2"]) == 1
    assert "twist" in capsys.readouterr().err
    assert main(["--import", "mine.py", "sample", "run", "-n", "2"]) == 0
