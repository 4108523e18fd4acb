"""A user's parts in every kind of model: checked layers, conditioners, offsets and bases."""

from functools import partial

import pytest
import torch
from torch import nn
from torch.testing import assert_close

import torchsphere as ts
from tests.models.checks import integral, random_directions, shaken, tangent_log_det
from tests.models.test_layers import Pull, Tilt, names, reloaded  # noqa: F401

MODELS = {
    "flow": partial(ts.SphereFlow, 3, 2),
    "mixture": partial(ts.SphereMixture, 3, [("vmf", 2), "uniform"]),
    "product": partial(ts.ProductFlow, [2, 2, "real"], layers=1, hidden=[3], passes=2),
    "product head": partial(ts.ProductFlow, [3, "real"], layers=[1, None], hidden=[3], head=True),
}


class Stretch(ts.SphereTransform):
    """x ↦ Dx/‖Dx‖, as a user might write it: without `forward_shape`, and with some fault."""

    def __init__(self, log_scale, fault):
        super().__init__()
        self.log_scale, self.fault = log_scale, fault

    def forward_and_log_det(self, x):
        return self._scaled(x, self.log_scale)

    def inverse_and_log_det(self, y):
        x, log_det = self._scaled(y, -self.log_scale * (1.01 if self.fault == "inverse" else 1))
        return x, -log_det if self.fault == "sign" else log_det

    def _scaled(self, x, log_scale):
        y = x * log_scale.exp()
        norm = y.norm(dim=-1, keepdim=True)
        log_det = log_scale.sum(-1) - (2 if self.fault == "power" else 3) * norm[..., 0].log()
        log_det = {"column": log_det[..., None], "sum": log_det.sum()}.get(self.fault, log_det)
        return y if self.fault == "norm" else y / norm, log_det


class Stretching(ts.nn.Layer):
    n_offsets, odd = 3, True

    def __init__(self, fault=None):
        super().__init__()
        self.fault, self.log_scale = fault, nn.Parameter(torch.zeros(3))

    def forward(self, offsets=None):
        return Stretch(self.log_scale if offsets is None else self.log_scale + offsets, self.fault)


class Wide(nn.Sequential):
    def __init__(self, features, outputs, width=2, slope=0.1):
        super().__init__(nn.Linear(features, width), nn.LeakyReLU(slope), nn.Linear(width, outputs))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("norm", "Stretching leaves the sphere: it gives a vector of norm"),
        ("column", r"log-determinant of.*Stretching.*shape \(5,\), but has shape \(5, 1\)"),
        ("sum", r"log-determinant of.*Stretching.*but has shape \(\)"),
    ],
)
def test_validation_refuses_a_faulty_layer(fault, message):
    distribution = shaken(ts.SphereFlow(3, [Stretching(fault)]))()
    with pytest.raises(ts.InputError, match=message):
        distribution.log_prob(random_directions(5, 3))
    with pytest.raises(ts.InputError, match=message):
        distribution.rsample((5,))


def test_a_layer_that_is_the_only_conditional_part_gives_the_batch_shape():
    flow = shaken(ts.SphereFlow(3, [{"spline": 1, "shared": True}, Stretching()], 2), 0.1)
    distribution = flow(context := torch.randn(4, 2).double())
    assert distribution.batch_shape == (4,)
    x = distribution.sample((6,))
    assert x.shape == (6, 4, 3)
    assert_close(distribution.log_prob(x)[:, 1], flow(context[1]).log_prob(x[:, 1]))


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ("norm", "leaves the sphere"),
        ("inverse", "its inverse does not undo it"),
        ("power", "its log-determinant differs from autograd's"),
        ("sign", "its inverse's log-determinant is wrong"),
    ],
)
def test_check_layer_finds_a_fault_that_the_identity_hides(fault, message):
    with pytest.raises(ts.InputError, match=message):
        ts.nn.check_layer(Stretching(fault), 3)


def test_check_layer_passes_sound_layers_unchanged_and_doubts_oddness():
    state = torch.get_rng_state()
    for layer in Stretching(), Pull():
        ts.nn.check_layer(layer, 3)
        assert not any(p.any() or p.dtype != torch.float32 for p in layer.parameters())
    assert torch.equal(torch.get_rng_state(), state)
    layer.odd = True
    with pytest.raises(ts.InputError, match="Pull: it is not odd"):
        ts.nn.check_layer(layer, 3)


@pytest.mark.parametrize("name", MODELS)
def test_offsets_give_each_row_a_distribution_and_zeros_change_nothing(name):
    model = shaken(MODELS[name](), 0.01 if "head" in name else 0.3)
    offsets = (0.3 * torch.randn(4, model.n_offsets).double()).requires_grad_()
    x = (batch := model.from_offsets(offsets)).sample((2,))
    assert_close(batch.log_prob(x)[:, 1], model.from_offsets(offsets[1]).log_prob(x[:, 1]))
    assert_close(model.from_offsets(0 * offsets).log_prob(x), model().log_prob(x))
    assert (batch.log_prob(x) - model().log_prob(x)).abs().min() > 1e-6
    with pytest.raises(ts.InputError, match=f"expected {model.n_offsets} offsets"):
        model.from_offsets(offsets[:, 1:])
    if name.startswith("product"):
        drawn, log_prob = batch.rsample_and_log_prob()
        assert_close(batch.log_prob(drawn), log_prob)


@pytest.mark.parametrize("head", [False, True])
def test_offsets_change_how_a_factor_depends_on_the_one_before(head):
    flow = shaken(ts.ProductFlow(["real", "real"], hidden=[3], head=head), 0.05)
    offsets, x = torch.zeros(flow.n_offsets).double().requires_grad_(), torch.randn(9, 2).double()
    flow.from_offsets(offsets).log_prob(x).sum().backward()
    assert offsets.grad[-3:].all()


@pytest.mark.parametrize("form", ["module", "partial", "mapping", "torch's", "gated"])
@pytest.mark.parametrize("name", MODELS)
def test_any_model_takes_any_conditioner_and_saves_its_arguments(name, form, reloaded):  # noqa: F811
    ts.register_layer("wide", Wide), ts.register_layer("linear", nn.Linear)
    conditioner = {
        "module": Wide(2, MODELS[name]().n_offsets, 5, slope=0.7),
        "partial": partial(Wide, width=5, slope=0.7),
        "mapping": {"wide": {"width": 5, "slope": 0.7}},
        "torch's": partial(nn.Linear, bias=False),
        "gated": "gated",
    }[form]
    model, context = MODELS[name](context=2, conditioner=conditioner), torch.randn(40, 2).double()
    x = model(context).sample()  # The model is in float32.
    shaken(model.initialize(x, context), 0.01)
    expected = model.from_offsets(model.conditioner(context)).log_prob(x)
    assert_close(reloaded(model.eval(), context)(context).log_prob(x), expected)


def test_a_wrong_argument_of_a_conditioner_is_named():
    with pytest.raises(ts.InputError, match=r"'gated' cannot be built from.*'widht'"):
        ts.SphereFlow(3, 1, 2, conditioner={"gated": {"widht": 3}})


@pytest.mark.parametrize("base", [Tilt, "tilt"])
def test_a_target_of_ones_own_is_a_base(base, reloaded):  # noqa: F811
    points = ts.VonMisesFisher(torch.eye(3)[2].double(), 30.0).sample((200,))
    flow = ts.SphereFlow(3, "rotation", base=base).double().initialize(points)
    assert isinstance(flow().base_dist, Tilt)
    assert flow().base_dist.loc[2] > 0.99
    expected = ts.VonMisesFisher(flow().base_dist.loc, 1.0).log_prob(points)
    assert_close(reloaded(flow)().log_prob(points), expected)
    conditional = shaken(ts.SphereFlow(3, 1, 2, base=base), 0.1)
    assert conditional(torch.randn(5, 2).double()).base_dist.kappa.std() > 0
    assert integral(conditional(torch.ones(2).double()), 60) == pytest.approx(1, abs=1e-3)


@pytest.mark.usefixtures("plain_path")
def test_a_flow_with_a_symmetry_is_the_mean_over_its_group(reloaded):  # noqa: F811
    flow = shaken(ts.SphereFlow(4, [("spline", 2), "dense"], symmetry="C2"))
    transform, z = flow.transform(), random_directions(5, 4)
    w, i, j, k = (q := transform(z).detach()).unbind(-1)
    turned = torch.stack([-k, j, -i, w], -1)  # q times a half turn about z
    own, other = (
        ts.SphericalUniform(4).log_prob(z) - tangent_log_det(transform, transform.inv(x).detach())
        for x in (q, turned)
    )
    assert_close(reloaded(flow)().log_prob(q).exp(), (own.exp() + other.exp()) / 2)
    with pytest.raises(ts.InputError, match="symmetry is for rotations"):
        ts.SphereHead(3, 2, symmetry="cubic")


@pytest.mark.parametrize("context", [0, 2])
def test_a_count_that_the_data_chose_may_be_chosen_again_and_restored(context):
    def clusters(count):
        points = ts.VonMisesFisher(torch.eye(3)[:count], 200.0).sample((90 // count,)).flatten(0, 1)
        return points, torch.randn(90, context) if context else None

    mixture = ts.SphereMixture(3, [("vmf", "auto")], context).initialize(*clusters(3))
    state = {name: tensor.clone() for name, tensor in mixture.state_dict().items()}
    assert len(mixture.initialize(*clusters(2)).components[0].logits) == 2
    mixture.load_state_dict(state)
    assert_close(mixture.state_dict(), state)
