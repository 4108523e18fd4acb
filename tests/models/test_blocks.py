import pytest
import torch
from torch.testing import assert_close

import torchsphere as ts
from tests.models.checks import random_directions, shaken
from torchsphere.models.flows.growth import extend


def test_equal_neighbours_merge_and_a_count_repeats_a_scaling():
    layers = ["vmf", ("vmf", 2), {"shared": True, "vmf": 4}, ("scaling", 2)]
    assert ts.SphereFlow(3, layers).architecture()["layers"] == [
        {"vmf": 3},
        {"vmf": 4, "shared": True},
        "scaling",
        "scaling",
    ]


def test_shared_blocks_are_the_same_for_every_example_and_cost_the_network_nothing(tmp_path):
    shared = [{"spline": 50, "shared": True}, {"scaling": 1, "shared": True}]
    flow = shaken(ts.SphereFlow(3, [("spline", 2), *shared], context=2))
    assert flow.conditioner.output.shape == ts.SphereFlow(3, 2, context=2).conditioner.output.shape
    context, x = torch.randn(5, 2), random_directions(5, 3)
    assert [t.forward_shape((3,)) for t in flow(context).transforms] == [(5, 3), (3,), (3,)]
    ts.save(flow, tmp_path / "flow")
    assert_close(ts.load(tmp_path / "flow")(context).log_prob(x), flow(context).log_prob(x))


def test_a_block_joins_a_trained_flow_at_its_base():
    flow, context = shaken(ts.SphereFlow(3, 2, context=2)), torch.randn(5, 2)
    x = random_directions(5, 3)
    before = flow(context).log_prob(x)
    assert extend(flow, {"spline": 3, "shared": True}, None, None) == 1
    assert [len(block.layers) for block in flow.blocks] == [3, 2]
    assert_close(flow(context).log_prob(x), before)
    with pytest.raises(ts.InputError, match="must be shared"):
        extend(flow, "spline", None, None)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: ts.SphereFlow(3, [{"spline": 2, "shard": True}]), "did you mean 'shared'"),
        (lambda: ts.SphereFlow(3, [{"splin": 2, "shared": True}]), "did you mean 'spline'"),
        (lambda: ts.SphereFlow(3, [{"spline": 2, "shared": 1}]), "true or false"),
        (lambda: ts.SphereFlow(3, [{}]), "a name with a count"),
        (lambda: ts.SphereFlow(3, [("scaling", 10**6)]), "runs of layers"),
        (lambda: ts.SphereMixture(3, [{"vmf": 2, "bins": 3}]), "option of 'vmf'"),
    ],
)
def test_mistakes_are_named(call, message):
    with pytest.raises(ts.InputError, match=message):
        call()
