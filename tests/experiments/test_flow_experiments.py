"""The experiments on flows at small sizes. No test looks at a time."""

import math
import sys

import pytest

import torchsphere as ts
from experiments import four_modes
from experiments.densities import earth, exactness, own_target
from experiments.measuring import CONFIGS
from experiments.speed import benchmark_flow, benchmark_reading
from tests.models.checks import random_directions, shaken

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="reads the peak memory from /proc")


@pytest.mark.slow
def test_four_modes(tmp_path):
    quick = ("model.layers=32", "training.steps=200", "training.learning_rate=0.02")
    (kl,) = four_modes.main(*quick, seeds=1, figure=tmp_path / "figure.png")
    assert 0 < kl < 0.05


@pytest.mark.slow
def test_the_exactness_check_passes_a_spiky_density_and_catches_faults():
    points = random_directions(30, 3)
    proposal = exactness.Proposal(points, 84_000)
    model = ts.KernelEstimate(3, [1], [0.0], [1e-5]).fit(points)
    right = exactness.check(model, proposal)
    assert right.integral == pytest.approx(1, abs=4 * right.standard_error)
    assert right.standard_error < 0.01
    assert abs(right.sampler_score) < 4

    model.log_weights += math.log(1.3)
    wrong = exactness.check(model, proposal)
    assert wrong.integral == pytest.approx(1.3, abs=0.05)
    assert abs(wrong.sampler_score) > 4
    assert exactness.check(shaken(ts.SphereFlow(3, 4)), proposal).round_trip < 1e-12


@pytest.mark.slow
def test_the_earth_table(data_folder):
    results = earth.measure(
        "volcano", ["flow", "student", "one-scale"], 1, 7000, ["training.steps=500"]
    )
    for shared, separated in results.values():
        assert separated.nll < math.log(4 * math.pi) - 1
        assert len(earth.row([shared, separated])) == 7
    for name in ("flow", "one-scale"):
        integral, error, *_ = results[name][0].exactness
        assert integral == pytest.approx(1, abs=5 * error)
    assert results["flow"][1].nll < results["student"][1].nll + 0.5
    assert results["one-scale"][0].nll < results["one-scale"][1].nll - 3


@pytest.mark.slow
def test_a_target_of_ones_own_is_trained_saved_and_named_in_a_config(
    data_folder, tmp_path, monkeypatch
):
    monkeypatch.setattr("torchsphere.nn.registry.registered", {})
    points = ts.datasets.load("earthquake").float()
    for flow in own_target.main(tmp_path, steps=100):
        assert flow.blocks[1].target is own_target.Ring
        assert abs(flow.blocks[1].layers[0, -1]) > 0.01
        assert -flow().log_prob(points).mean() < 1.5


@pytest.mark.slow
def test_the_flow_benchmark_prints_its_tables():
    assert benchmark_flow.against_plain(2, 64, repeats=1, dims=[3]).count("×") == 4
    assert benchmark_flow.kinds(2, 1, ["bump"], CONFIGS.parent).count("×") == 9
    assert "plain" in benchmark_flow.conditional(repeats=1, rivals=False)
    assert "64 points" in benchmark_flow.linearity([2], [64], repeats=1)
    assert benchmark_flow.kernel_share(2, steps=3).count("%") == 2


@on_linux
@pytest.mark.slow
def test_the_memory_benchmarks_print_their_tables(capsys):
    assert benchmark_flow.step_megabytes(2, 64, fused=True) >= 0
    benchmark_reading.main(csv_rows=[50], scored_rows=70, layers=2)
    assert [line.split(" | ")[1] for line in capsys.readouterr().out.splitlines()[2:4]] == [
        "50",
        "70",
    ]
