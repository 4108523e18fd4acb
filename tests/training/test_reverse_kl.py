import math

import pytest
import torch

import torchsphere as ts


def exponential(x):
    return 5 * x[..., 0]


def test_the_report_at_the_identity_matches_the_closed_form():
    report = ts.train_reverse_kl(ts.SphereFlow(3, 1), lambda x: 2 * x[..., 0], steps=0)
    mean, mean_square = math.sinh(2) / 2, math.sinh(4) / 4
    expected = (math.log(mean), mean**2 / mean_square, math.log(4 * math.pi * mean))
    assert report == pytest.approx(expected, abs=0.006)


def test_training_reaches_the_target():
    flow = ts.SphereFlow(3, 8)
    report = ts.train_reverse_kl(flow, exponential, steps=400, batch_size=256)
    x, log_prob = flow().rsample_and_log_prob((50_000,))
    exact = (log_prob - ts.VonMisesFisher(torch.eye(3)[0], 5.0).log_prob(x)).mean().item()
    assert report.kl == pytest.approx(exact, abs=0.002)
    assert report.kl < 0.01
    assert report.ess > 0.97


def test_from_a_config_that_names_a_function(config, tmp_path):
    (source := tmp_path / "target.py").write_text("def tilt(x):\n    return 2 * x[..., 0]\n")
    del config["data"]
    metrics = ts.train(config, f"target.log_density={source}:tilt", "training.steps=200").metrics
    assert metrics["kl"] < 0.01
    assert metrics["log_normalizer"] == pytest.approx(
        math.log(2 * math.pi * math.sinh(2)), abs=0.01
    )
    with pytest.raises(ts.InputError, match="has no function 'tlit'"):
        ts.train(config, f"target.log_density={source}:tlit", "overwrite=true")


@pytest.mark.parametrize(
    ("log_density", "options", "message"),
    [
        (lambda x: x, {}, "must give a tensor of shape"),
        (lambda x: x[:, 0].detach(), {"explore": False}, "must be differentiable"),
        (lambda x: x[:, 0].log(), {}, "log_density is nan at"),
        (lambda x: x[:, 0] - math.inf, {}, "is -inf at all of"),
        (exponential, {"batch_size": 1}, "batch_size of 2 or more"),
        (exponential, {"explore": "yes"}, "explore must be"),
        (exponential, {"step": 3}, "did you mean 'steps'"),
    ],
)
def test_mistakes_are_named(log_density, options, message):
    with pytest.raises(ts.InputError, match=message):
        ts.train_reverse_kl(ts.SphereFlow(3, 1), log_density, **options)
