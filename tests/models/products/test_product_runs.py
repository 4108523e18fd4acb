"""From a file of angles, factors or axes to a model, its scores and its samples."""

import numpy as np
import pytest
import torch

import torchsphere as ts
from torchsphere.cli import main
from torchsphere.sphere.constraints import Product
from torchsphere.training.rows.noise import Noise
from torchsphere.training.rows.splits import split_groups

QUICK = ("figures=false", "training.steps=100", "training.batch_size=128")
EVENTS = {"factors": [{"columns": "lat,lon"}, {"coordinates": "real", "columns": "energy"}]}


def write(path, **columns):
    rows = np.stack(list(columns.values()), -1)
    np.savetxt(path, rows, delimiter=",", header=",".join(columns), comments="")
    return str(path)


def read(path):
    return np.genfromtxt(path, delimiter=",", names=True)


def train(folder, data, *overrides):
    return ts.train({"output": str(folder / "run"), "data": data}, *overrides, progress=False)


def score_and_sample(run, file):
    scores, draws = run.folder / "scores.csv", run.folder / "draws.csv"
    assert main(["score", str(run.folder), file, "-o", str(scores)]) == 0
    assert main(["sample", str(run.folder), "-n", "500", "--seed", "0", "-o", str(draws)]) == 0
    return read(scores)["log_prob"], read(draws)


@pytest.fixture
def random():
    return np.random.default_rng(0)


@pytest.fixture
def angles(tmp_path, random):
    phi = random.uniform(-180, 180, 600)
    psi = (phi + random.normal(0, 15, 600) + 180) % 360 - 180
    file = write(tmp_path / "angles.csv", phi=phi, psi=psi, chain=np.arange(600) // 20)
    return {"path": file, "coordinates": "angles", "columns": "phi,psi"}


@pytest.mark.slow
def test_a_torus_whose_angles_wind_together(tmp_path, angles):
    run = train(tmp_path, angles, *QUICK, "training.steps=400")
    assert run.model.factors == (2, 2)
    # The truth has 1.92, and independent angles 3.68.
    assert run.metrics["test_nll"] < 2.3
    log_prob, draws = score_and_sample(run, angles["path"])
    assert abs(log_prob.mean() + run.metrics["train_nll"]) < 0.1
    assert np.cos(np.radians(draws["phi"] - draws["psi"])).mean() > 0.85


@pytest.mark.slow
def test_the_config_in_the_folder_repeats_the_run(tmp_path, angles):
    run = train(tmp_path, angles, *QUICK, "training.steps=10", "model.passes=2", "data.group=chain")
    assert (run.model.passes, run.metrics["n_test"]) == (2, 60)
    for key in "overwrite", "resume":
        again = ts.train(run.folder / "config.yaml", f"{key}=true", progress=False)
        torch.testing.assert_close(again.model.state_dict(), run.model.state_dict())


def test_a_direction_and_a_real_number(tmp_path, random):
    lat, lon = random.normal(20, 10, 600), random.normal(100, 30, 600)
    energy = 1e9 + 1e6 * (lat + random.normal(0, 2, 600))
    file = write(tmp_path / "events.csv", energy=energy, lat=lat, lon=lon)
    run = train(tmp_path, {"path": file, **EVENTS}, *QUICK, "model.layers=4")
    log_prob, draws = score_and_sample(run, file)
    assert abs(log_prob.mean() + run.metrics["train_nll"]) < 0.1
    assert abs(draws["energy"].mean() - energy.mean()) < 2e6
    assert np.corrcoef(draws["lat"], draws["energy"])[0, 1] > 0.8
    assert not run.metrics["notes"]


def test_axes_get_an_antipodal_model(tmp_path, random):
    trend, plunge = (
        random.normal(36, 10, 200) + 180 * random.integers(2, size=200),
        random.uniform(0, 8, 200),
    )
    file = write(tmp_path / "lines.csv", trend=trend, plunge=plunge, size=random.normal(size=200))
    lines = {"coordinates": "trend-plunge", "columns": "trend,plunge"}
    run = train(tmp_path, {"path": file, **lines}, *QUICK, "training.steps=10")
    draws = score_and_sample(run, file)[1]
    assert run.model.antipodal is True
    assert abs(np.median(draws["trend"] % 180) - 36) < 4

    factors = [{"coordinates": "real", "columns": "size"}, lines]
    data = {"path": file, "factors": factors}
    assert train(
        tmp_path,
        data,
        *QUICK,
        "training.steps=1",
        "model.layers=1",
        "overwrite=true",
        "fused=false",
    ).model.antipodal == (1,)


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("model.kind=kernel", "kernel is for one sphere"),
        ("model.base=vmf", "model.base is for one sphere"),
        ("training.smoothing=auto", "smoothing is for one sphere"),
        ("stages=[{layers: 4}]", "layers is for one sphere"),
        ("data.separation=1", "separation is for one sphere"),
        ("model.factors=[2, 3]", r"the data's are \(2, 2\)"),
    ],
)
def test_keys_that_do_not_suit_a_product(tmp_path, angles, override, message):
    with pytest.raises(ts.InputError, match=message):
        train(tmp_path, angles, override)


def test_a_split_by_group_parts_no_group():
    labels = np.repeat(np.arange(41), [300] + [5, 10] * 20).astype(str)
    for seed in range(5):
        rows = [part[np.arange(len(part))] for part in split_groups(labels, seed, 0.1, 0.1)]
        assert sorted(np.concatenate(rows)) == list(range(600))
        assert sum(len(set(labels[own])) for own in rows) == 41
        assert [len(own) for own in rows] == [480, 60, 60]


def test_blending_stays_in_the_sheet_of_the_data_and_keeps_a_clusters_spread(random):
    plane = torch.tensor([[1.0, 0.0, 2.0], [0.0, 100.0, -1.0]], dtype=torch.float64)
    points = torch.randn(11, 2, dtype=torch.float64) @ plane
    rows = np.arange(11).repeat(2000)
    noise = Noise(Product(["real"] * 3), *[lambda: points] * 3)._blend(rows, 0.3, random)
    assert (noise @ torch.linalg.cross(*plane)).abs().max() < 1e-10
    assert (noise.std(0) > 0.1 * points.std(0)).all()
    torch.testing.assert_close(
        (points[rows] + noise).std(0), points[rows].std(0), rtol=0.02, atol=0
    )


@pytest.mark.parametrize("coordinates", ["angles", "trend-plunge"])
def test_with_a_context(tmp_path, random, coordinates):
    first, second, depth = random.uniform(0, 90, (3, 100))
    file = write(tmp_path / "rows.csv", a=first, b=second, depth=depth)
    data = {"path": file, "coordinates": coordinates, "columns": "a,b", "context": "depth"}
    run = train(tmp_path, data, *QUICK, "training.steps=2", "fused=false")
    assert (run.model.context, bool(run.model.antipodal)) == (1, coordinates != "angles")
    with pytest.raises(ts.InputError, match="different contexts"):
        train(tmp_path, data, "training.blend=0.5", "overwrite=true")
