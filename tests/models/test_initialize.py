import numpy as np
import pytest
import torch
from torch.testing import assert_close

import torchsphere as ts
from tests.models.checks import random_directions


def cluster(n, dim):
    return ts.VonMisesFisher(random_directions(1, dim)[0], 20.0 * dim).sample((n,))


@pytest.mark.usefixtures("plain_path")
@pytest.mark.parametrize(
    "build",
    [
        lambda: ts.SphereFlow(8, 2),
        lambda: ts.SphereFlow(8, [("spline", 2)], base="vmf"),
        lambda: ts.SphereMixture(8, [("vmf", 2), "uniform"]),
        lambda: ts.KernelEstimate(8),
    ],
)
@pytest.mark.parametrize("convert", [torch.Tensor.float, torch.Tensor.bfloat16, np.asarray])
def test_the_start_is_near_the_data_in_the_models_own_dtype(build, convert):
    points, model = cluster(200, 8), build()
    dtype = model.dtype
    assert model.initialize(convert(points[:100])) is model
    assert model.dtype == dtype
    assert model().log_prob(points[100:]).mean() > ts.SphericalUniform(8).log_prob(points[0]) + 5


def test_the_context_is_standardized():
    context = 1000 + 50 * torch.randn(100, 2)
    flow = ts.SphereFlow(3, 2, context=2).initialize(cluster(100, 3), context.tolist())
    assert_close(flow.conditioner.centre, context.mean(0))
    assert_close(flow.conditioner.spread, context.std(0, correction=0))


@pytest.mark.parametrize(
    ("features", "points", "context", "message"),
    [
        (0, torch.ones(4, 3), None, "norm 1.732"),
        (0, torch.eye(4), None, r"shape \(n, 3\)"),
        (0, torch.zeros(0, 3), None, "at least 1 row"),
        (0, "places.csv", None, "array of numbers"),
        (0, torch.eye(3), torch.ones(3, 1), "takes no context"),
        (1, torch.eye(3), None, "needs a context of 1"),
        (1, torch.eye(3), torch.ones(2, 1), "3 points, but 2 rows"),
        (1, torch.eye(3), torch.ones(3, 1) / 0, "context must be finite"),
    ],
)
def test_mistakes_are_named(features, points, context, message):
    with pytest.raises(ts.InputError, match=message):
        ts.SphereFlow(3, 1, context=features).initialize(points, context)
