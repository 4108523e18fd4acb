"""Times and rotations are answered, saved, sampled and scored in the user's own terms."""

import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch
from scipy import stats
from scipy.spatial.transform import Rotation

import torchsphere as ts
from tests.data.checks import assert_same
from torchsphere.saving.models import Source, save_with_source

RELEASED = Path(__file__).parents[1] / "released/format-1-periods"
NOISE = Rotation.from_rotvec(np.random.default_rng(0).normal(0, 4, (60, 3)), degrees=True)
TURNS = Rotation.from_euler("z", 30, degrees=True) * NOISE
FORMS = {
    "quaternion-xyzw": TURNS.as_quat(),
    "matrix": TURNS.as_matrix().reshape(-1, 9),
    "bunge": TURNS.as_euler("ZXZ", degrees=True),
    "euler-zyx": TURNS.as_euler("ZYX", degrees=True),
}


def write(values, header=""):
    np.savetxt("in.csv", values, delimiter=",", header=header, comments="")


def scores(outcome):
    return np.array([float(row[-1]) for row in outcome.rows[1:]])


def log_prob(points, model="model"):
    return ts.load(model)().log_prob(torch.as_tensor(points)).detach()


def on_circle(values, period):
    radians = 2 * np.pi * np.asarray(values, float) / period
    return np.stack([np.cos(radians), np.sin(radians)], -1)


@pytest.mark.parametrize("coordinates", FORMS)
def test_every_form_of_a_rotation_gives_one_answer(command, coordinates):
    write(FORMS[coordinates])
    options = ["--coordinates", coordinates, "--models", "watson", "--save", "model"]
    (fit,) = json.loads(command("fit", "in.csv", *options, "--json").out)["models"]
    # Three normal turns of 4° give a mean whose error is 4°/√n times a χ of three degrees.
    assert fit["rotation_95_degrees"] == pytest.approx(
        4 / 60**0.5 * stats.chi.ppf(0.95, 3), rel=0.1
    )
    points = np.roll(TURNS.as_quat(), 1, -1)
    mean = ts.read_directions(np.array([list(fit["direction"].values())]), coordinates)
    assert abs(mean[0].numpy() @ np.roll(TURNS.mean().as_quat(), 1)) == pytest.approx(1)
    assert scores(command("score", "model", "in.csv")) == pytest.approx(log_prob(points))
    draws = ["sample", "model", "-n", 20, "--seed", 0]
    command(*draws, "-o", "draws.csv")
    vectors = np.array(command(*draws, "--coordinates", "xyz").rows[1:], float)
    assert scores(command("score", "model", "draws.csv")) == pytest.approx(log_prob(vectors))


def test_the_cone_of_rotations_is_printed_as_a_rotation(command):
    write(FORMS["quaternion-xyzw"], "qx,qy,qz,qw")
    half = ts.fit("in.csv", "watson").alpha95
    printed = command("fit", "in.csv", "--models", "watson").out
    assert f"within a rotation of {2 * half:.1f}° at 95 %" in printed


def test_a_model_of_vectors_keeps_the_order_that_it_learned(command):
    write(FORMS["quaternion-xyzw"], "qx,qy,qz,qw")
    fit = ts.fit(FORMS["quaternion-xyzw"], "vmf")
    save_with_source(fit, "model", Source(coordinates="xyz"))
    assert scores(command("score", "model", "in.csv")) == pytest.approx(log_prob(TURNS.as_quat()))


@pytest.mark.parametrize(("period", "symbol"), [(1, ""), (24, " h"), (365.25, "")])
def test_a_period_is_the_unit_of_every_answer(command, period, symbol):
    radians = np.random.default_rng(0).vonmises(-0.15, 4, 80)
    write(radians / (2 * np.pi) % 1 * period, "time")
    options = ["fit", "in.csv", "--period", period, "--models", "vmf"]
    (fit,) = json.loads(command(*options, "--json", "--save", "model").out)["models"]
    assert fit["direction"]["angle"] == pytest.approx(stats.circmean(radians) / 2 / np.pi * period)
    cone = ts.fit(on_circle(radians, 2 * np.pi), "vmf").alpha95 / 360 * period
    assert fit["alpha95_in_units"] == pytest.approx(cone)
    assert f"within {cone:#.2g}{symbol} at 95 %" in command(*options).out

    expected = log_prob(on_circle(radians, 2 * np.pi))
    assert scores(command("score", "model", "in.csv")) == pytest.approx(expected)
    command("sample", "model", "-n", 50, "-o", "draws.csv")
    draws = np.loadtxt("draws.csv", skiprows=1)
    assert 0 <= draws.min() < 0.2 * period < 0.8 * period < draws.max() < period
    scored = command("score", "model", "draws.csv")
    assert (scores(scored), scored.err) == (pytest.approx(log_prob(on_circle(draws, period))), "")
    Path("other.csv").write_text("angle\n100\n")
    assert f"had a period of {period}" in command("score", "model", "other.csv").err


def test_the_kind_of_weights_is_said(command):
    write(np.array([[10, 20, 40, 70], [0.5, 1.5, 0.5, 1.5], [1, 3, 1, 3]]).T, "bearing,share,n")
    options = ["fit", "in.csv", "--models", "vmf", "--weights"]
    assert "relative weights that are worth 3.2 rows" in command(*options, "share").out
    assert "whole weights that count as 8 rows" in command(*options, "n").out


def test_a_config_takes_the_same_options_and_its_run_remembers_them(command):
    rows = [(9 * i + 1, i % 5) for i in range(40)]
    Path("in.csv").write_text("day,load\n-1,3\n" + "".join(f"{d},{n}\n" for d, n in rows))
    Path("run.yaml").write_text(
        "data:\n  path: in.csv\n  where: [load>0, load<4]\n  missing: [MM, -1]\n"
        "  factors: [{columns: day, period: 365.25}, {columns: load, coordinates: real}]\n"
        "model: {layers: 1}\ntraining: {steps: 3}\nfigures: false\nfused: false\ndtype: float64\n"
    )
    assert "1 of 25 rows have missing values" in command("train", "run.yaml", "output=run").err
    days, loads = np.array([row for row in rows if 0 < row[1] < 4], float).T
    scored = command("score", "run", "in.csv")
    assert "only rows with load>0, load<4" in scored.err
    assert np.isnan(scores(scored)[0])
    expected = log_prob(np.column_stack([on_circle(days, 365.25), loads]), "run")
    assert_same(scores(scored)[1:], expected)
    command("sample", "run", "-n", 20, "-o", "draws.csv")
    days, loads = np.loadtxt("draws.csv", delimiter=",", skiprows=1).T
    expected = log_prob(np.column_stack([on_circle(days, 365.25), loads]), "run")
    assert_same(scores(command("score", "run", "draws.csv")), expected)
    assert command("train", "run/config.yaml", "resume=true").status == 0


@pytest.mark.parametrize("name", ["days", "bunge"])
def test_a_released_fit_reads_its_file_as_it_did(command, name):
    shutil.copytree(RELEASED, ".", dirs_exist_ok=True)
    found = scores(command("score", f"{name}.safetensors", f"{name}.csv"))
    expected = json.loads(Path(f"{name}.json").read_text())["log_prob"]
    assert found[~np.isnan(found)] == pytest.approx(expected)
