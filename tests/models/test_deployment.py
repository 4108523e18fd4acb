"""Exported programs take any batch size, and agree with the model."""

import pyro
import pytest
import torch
from pyro.infer.inspect import get_model_relations
from torch.testing import assert_close

import torchsphere as ts
from tests.models.checks import random_directions, shaken
from tests.versions import IS_TORCH_2_6

SMALL = {"hidden": [4]}


def head():
    base = ts.SphereMixture(3, [{"vmf": 4, "shared": True}], context=2, **SMALL)
    return ts.SphereFlow(
        3, [{"local": 3, "grid": [1, 3]}, {"cauchy": 2, "shared": True}], 2, base=base
    )


DEFAULTS = {
    "wide": lambda: ts.SphereFlow(
        5, [("spline", 2), {"coupling": 2, **SMALL}, "scaling"], 2, bins=2, rank=2
    ),
    "head": head,
    "mixture head": lambda: ts.SphereFlow(
        3, [{"rotation": 1, "shared": True}], 2, base=ts.SphereMixture(3, [("vmf", 2)], 2, **SMALL)
    ),
}
OTHERS = {
    "learned base": lambda: ts.SphereFlow(4, [{"coupling": 1, **SMALL}, "dense"], 2, base="vmf"),
    "antipodal": lambda: ts.SphereFlow(3, 1, context=2, bins=2, antipodal=True, **SMALL),
    "mixture": lambda: ts.SphereMixture(4, [("vmf", 3), "cauchy", "uniform"], antipodal=True),
    "conditional mixture": lambda: ts.SphereMixture(3, [("vmf", 2)], context=2, **SMALL),
    "arcs": lambda: ts.MixtureHead(4, 2, components=1, hidden=(), symmetry="C2"),
    "kernel": lambda: ts.KernelEstimate(3, [1], [0.5, 1]).fit(random_directions(9, 3)),
}


class Density(torch.nn.Module):
    def __init__(self, model):
        super().__init__()
        self.model = model

    def forward(self, x, *context):
        return self.model(*context).log_prob(x)


def inputs(model, rows):
    x = random_directions(rows, model.dim).float()
    return (x, torch.randn(rows, model.context)) if model.context else (x,)


def any_batch(model):
    batch = {0: torch.export.Dim("batch")}
    return {"x": batch, "context": (batch,)} if model.context else {"x": batch}


@pytest.mark.slow_if(lambda name: name in ("learned base", "antipodal", "mixture"))
@pytest.mark.parametrize("name", [*DEFAULTS, *OTHERS])
def test_export_with_a_dynamic_batch(name):
    model = shaken((DEFAULTS | OTHERS)[name]()).float()
    program = torch.export.export(
        Density(model), inputs(model, 7), dynamic_shapes=any_batch(model), strict=False
    )
    for rows in (1, 3, 50):
        arguments = inputs(model, rows)
        assert_close(program.module()(*arguments), Density(model)(*arguments))


@pytest.mark.skipif(IS_TORCH_2_6, reason="torch 2.6 cannot export a flow to ONNX")
@pytest.mark.slow_if(lambda name: name != "head")
@pytest.mark.parametrize("name", [*DEFAULTS, "arcs"])
def test_onnxruntime_agrees(name):
    pytest.importorskip("onnxscript")
    runtime = pytest.importorskip("onnxruntime")
    model = shaken((DEFAULTS | OTHERS)[name]()).float()
    program = torch.onnx.export(
        Density(model).eval(),
        inputs(model, 7),
        dynamic_shapes=any_batch(model),
        dynamo=True,
        optimize=False,
        verbose=False,
    )
    session = runtime.InferenceSession(program.model_proto.SerializeToString())
    arguments = inputs(model, 50)
    feed = {key.name: a.numpy() for key, a in zip(session.get_inputs(), arguments, strict=True)}
    (log_prob,) = session.run(None, feed)
    assert_close(torch.from_numpy(log_prob), Density(model)(*arguments), rtol=0, atol=1e-4)


@pytest.mark.usefixtures("plain_path")
@pytest.mark.parametrize("name", [*DEFAULTS, *OTHERS])
def test_pyro_finds_the_graph_that_render_model_draws(name):
    model = (DEFAULTS | OTHERS)[name]()

    def program():
        with pyro.plate("rows", 4):
            z = pyro.sample("z", pyro.distributions.Normal(torch.zeros(2), 1).to_event(1))
            pyro.sample("x", model(z) if model.context else model(), obs=inputs(model, 4)[0])

    assert get_model_relations(program)["sample_sample"]["x"] == (["z"] if model.context else [])
