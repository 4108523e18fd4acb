import json
from pathlib import Path

import numpy as np
import pytest
import torch
from torch.testing import assert_close

import torchsphere as ts
from tests.models.checks import random_directions
from torchsphere.cli import main
from torchsphere.saving.tensor_files import read_tensor_file
from torchsphere.training.rows.simulated import simulated_directions

CONFIGS = Path(__file__).parents[2] / "configs"
UNIFORM_NLL = np.log(4 * np.pi)


@pytest.mark.usefixtures("one_axis_forms")
def test_the_main_job(tmp_path, capsys, few_held_out):
    folder = tmp_path / "run"
    assert main(["train", "starter", f"output={folder}", "training.steps=200"]) == 0
    assert f"picture: {folder / 'density.png'}" in capsys.readouterr().out
    for picture in ("density.png", "learning_curve.png"):
        assert (folder / picture).read_bytes().startswith(b"\x89PNG")
    points = simulated_directions()
    held_out = torch.from_numpy(points[np.random.default_rng(0).permutation(8000)[7200:]])
    nll = -ts.load(folder / "model.safetensors")().log_prob(held_out).mean().item()
    assert json.loads((folder / "metrics.json").read_text())["test_nll"] == pytest.approx(nll, 1e-4)
    assert nll < UNIFORM_NLL - 1


def test_the_resolved_config_repeats_the_run(config, tmp_path):
    first = ts.train(config, "seed=4", "training.jitter=0.01")
    second = ts.train(first.folder / "config.yaml", f"output={tmp_path / 'again'}")
    assert_close(second.model.state_dict(), first.model.state_dict(), rtol=0, atol=0)


def test_an_earlier_run_is_kept_unless_told(config):
    model = ts.train(config).folder / "model.safetensors"
    before = model.read_bytes()
    with pytest.raises(ts.InputError, match=r"earlier run.*overwrite=true"):
        ts.train(config, "seed=1")
    with pytest.raises(ts.InputError, match="did you mean 'spline'"):
        ts.train(config, "overwrite=true", "model.layers=[splin]")
    assert model.read_bytes() == before
    ts.train(config, "seed=1", "overwrite=true")
    assert model.read_bytes() != before


def test_the_best_model_on_validation_is_kept(config, tmp_path):
    np.save(path := tmp_path / "noise.npy", random_directions(100, 3).numpy())
    metrics = ts.train(
        config, f"data.path={path}", "model.layers=64", "data.validation=0.5"
    ).metrics
    assert metrics["best_step"] == 0
    assert metrics["validation_nll"] == pytest.approx(UNIFORM_NLL, abs=1e-4)


@pytest.mark.slow_if(lambda overrides: "poisson" in overrides[0])
@pytest.mark.parametrize(
    "overrides",
    [
        ["training.optimizer=sgd", "training.learning_rate=0.2", "training.schedule=constant"],
        [
            "model.layers=[vmf, poisson, {bump: 8}, scaling, spline]",
            "model.base=vmf",
            "training.steps=150",
            "training.learning_rate=0.05",
        ],
        ["model={kind: mixture, components: [{vmf: 8}, uniform, {layers: 2}]}"],
        ["model.base={kind: mixture, components: [{cauchy: 8}]}"],
        ["model={kind: kernel, neighbours: [5], multipliers: [0.5, 1]}"],
        ["model.base={kind: kernel, neighbours: [5], multipliers: [1]}"],
        ["model={kind: mixture, components: [vmf, {kind: kernel, multipliers: [1]}]}"],
        ["growth.rounds=1", "data.separation=0.1"],
    ],
    ids=lambda overrides: overrides[0],
)
def test_every_kind_of_model_trains_saves_and_samples(config, overrides, device):
    run = ts.train(config, "data.test=0.7", f"device={device}", *overrides)
    assert run.metrics["test_nll"] < UNIFORM_NLL - 0.2
    loaded = ts.load(run.folder / "model.safetensors")().log_prob
    x = run.model().sample((20,))
    assert_close(loaded(x.cpu()), run.model().log_prob(x).cpu())


@pytest.mark.parametrize("compiled", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_plain_and_compiled_paths_train_the_same_model(config, compiled):
    common = ("dtype=float64", "training.steps=5", "overwrite=true")

    def parameters_and_curve(*overrides):
        run = ts.train(config, *common, *overrides)
        header, _ = read_tensor_file(run.folder / "checkpoint.safetensors", "checkpoint")
        return run.model.state_dict(), header["progress"]["curve"]

    plain = parameters_and_curve("fused=false", f"compile={compiled}")
    assert_close(plain, parameters_and_curve(), rtol=0, atol=1e-6)


def test_context_columns_from_a_file(config, tmp_path, capsys):
    year = np.random.default_rng(0).uniform(1900, 2000, 1500)
    noise = np.random.default_rng(1).normal(0, 5, (2, 1500))
    table = np.stack([year, noise[0], 2 * (year - 1950) + noise[1]], -1)
    np.savetxt(
        path := tmp_path / "drift.csv", table, delimiter=",", header="year,lat,lon", comments=""
    )
    overrides = (f"data.path={path}", "training.steps=300", "overwrite=true")
    blind = ts.train(config, *overrides).metrics["test_nll"]
    run = ts.train(config, *overrides, "data.context=year", "figures=true")
    assert run.metrics["test_nll"] < blind - 1
    assert main(["score", str(run.folder), str(path)]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 1501


@pytest.mark.slow
def test_dim_768_trains_in_float32(config, tmp_path):
    dim, mean = 768, random_directions(1, 768)[0]
    stretch = torch.eye(dim, dtype=torch.float64) + 3 * (u := random_directions(4, dim)).T @ u
    maps = [ts.NormalizedScaling(stretch), ts.ConformalMap(0.4 * mean)]
    truth = ts.TransportedDistribution(ts.SphericalUniform(dim, dtype=torch.float64), maps)
    x = truth.sample((8000,))
    np.save(path := tmp_path / "embeddings.npy", x.float().numpy())
    run = ts.train(config, f"data.path={path}", "training.steps=300", "model.rank=8")
    assert (run.model.dtype, run.metrics["skipped_steps"]) == (torch.float32, 0)
    # The uniform law is over 100 nats worse than the truth, and the best Cauchy law over 20.
    assert run.metrics["test_nll"] < -truth.log_prob(x).mean() + 5


@pytest.mark.slow
def test_one_layer_reaches_the_mobius_vmf_maximum_on_ardo(data_folder, tmp_path):
    run = ts.train(CONFIGS / "ardo.yaml", f"output={tmp_path}", "figures=false")
    log_likelihood = run.model().log_prob(ts.datasets.load("ardo")).sum().item()
    assert log_likelihood == pytest.approx(63.081, abs=0.05)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("model.layers=100000000", "layers must be"),
        ("training.batch_size=999999999", "batch_size × dim"),
        ("device=tpu", "expected auto, cpu"),
        ("device=cuda:99", "finds no cuda:99"),
        ("data.dataset=quake", "did you mean 'earthquake'"),
        ("data.path=absent.csv", "absent.csv"),
    ],
)
def test_a_mistake_is_one_line_and_leaves_no_folder(tmp_path, capsys, override, message):
    output = f"output={tmp_path / 'run'}"
    assert main(["train", "starter", output, "model.layers=2", override]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "run").exists()


def test_bumps_become_local_and_find_the_clusters(config):
    run = ts.train(config, "model.layers=[{bump: 64}]", "training.steps=600")
    assert run.metrics["test_nll"] < UNIFORM_NLL - 1
