"""Exported modes and mean directions take any batch size, and agree with the model."""

import pytest
import torch
from torch.testing import assert_close

import torchsphere as ts
from tests.models.checks import shaken
from tests.versions import IS_TORCH_2_6

SMALL = {"context": 2, "hidden": [4]}
MODELS = {
    "flow": lambda: ts.SphereFlow(3, ["cauchy"], **SMALL),
    "rotations": lambda: ts.SphereFlow(4, ["scaling"], antipodal=True, **SMALL),
    "mixture": lambda: ts.SphereMixture(3, [("vmf", 2)], **SMALL),
    "product": lambda: ts.ProductFlow([3, "real"], layers=[["cauchy"], None], bins=2, **SMALL),
    "wide": lambda: ts.SphereFlow(9, ["cauchy"], **SMALL),
    "head": lambda: ts.SphereHead(3, 2),
    "arcs": lambda: ts.MixtureHead(3, 2, components=3, hidden=()),
}
ANY_BATCH = {"context": {0: torch.export.Dim("batch")}}


class Predictor(torch.nn.Module):
    def __init__(self, name):
        super().__init__()
        # Shaken further, the heads have peaks that are narrower than float32 resolves.
        self.model = shaken(MODELS[name](), {"head": 0.012, "arcs": 0.02}.get(name, 0.4)).float()
        self.eval()

    def forward(self, context):
        posterior = self.model(context)
        return posterior.mode, posterior.mean_direction()

    def check(self, context, mode, direction):
        """Rounding may choose between points that are equally high, so modes meet by height."""
        log_prob, expected = self.model(context).log_prob, self(context)
        assert_close(log_prob(mode), log_prob(expected[0]), rtol=0, atol=0.01)
        assert_close(direction, expected[1], rtol=0, atol=1e-3)


@pytest.mark.slow_if(lambda name: name != "flow")
@pytest.mark.parametrize("name", MODELS)
def test_export_with_a_dynamic_batch(name):
    predictor = Predictor(name)
    program = torch.export.export(
        predictor, (torch.randn(7, 2),), dynamic_shapes=ANY_BATCH, strict=False
    ).module()
    for context in (torch.randn(1, 2), torch.randn(20, 2)):
        predictor.check(context, *program(context))


@pytest.mark.skipif(IS_TORCH_2_6, reason="torch 2.6 cannot export a flow to ONNX")
@pytest.mark.slow
@pytest.mark.parametrize("name", MODELS)
def test_onnxruntime_agrees(name):
    pytest.importorskip("onnxscript")
    runtime = pytest.importorskip("onnxruntime")
    predictor, context = Predictor(name), torch.randn(20, 2)
    program = torch.onnx.export(
        predictor,
        (torch.randn(7, 2),),
        dynamic_shapes=ANY_BATCH,
        dynamo=True,
        optimize=False,
        verbose=False,
    )
    session = runtime.InferenceSession(program.model_proto.SerializeToString())
    results = session.run(None, {"context": context.numpy()})
    predictor.check(context, *map(torch.from_numpy, results))
