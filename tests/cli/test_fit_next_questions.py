"""Weights, tests, peaks and symmetry, each from a file in two forms with other names and units."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats
from scipy.spatial.transform import Rotation

import torchsphere as ts

# The column, the length of a turn, and the options that say so.
CIRCLES = [("bearing", 360, []), ("onset", 24, ["--columns", "onset", "--period", "24"])]
on_two_circles = pytest.mark.parametrize(("name", "turn", "reading"), CIRCLES)
in_two_forms = pytest.mark.parametrize("form", ["bunge", "quaternion"])


@pytest.fixture
def fit(command):
    def run(columns, *options):
        pd.DataFrame(columns).to_csv("data.csv", index=False)
        outcome = command("fit", "data.csv", *options)
        assert outcome.status == 0, outcome.err
        return json.loads(outcome.out) if "--json" in options else outcome.out

    return run


def quantiles(kappa, degrees, n):
    """Return evenly spread von Mises angles, as fractions of a turn."""
    return (stats.vonmises(kappa).ppf((np.arange(n) + 0.5) / n) / (2 * np.pi) + degrees / 360) % 1


def written(turns, form):
    if form == "bunge":
        angles = turns.as_euler("ZXZ", degrees=True) % 360
        return dict(zip(["phi1", "Phi", "phi2"], angles.T, strict=True))
    return dict(zip(["qx", "qy", "qz", "qw"], turns.as_quat().T, strict=True))


def rotation_of(place):
    if "phi1" in place:
        return Rotation.from_euler("ZXZ", list(place.values()), degrees=True)
    return Rotation.from_quat([place[name] for name in ("qx", "qy", "qz", "qw")])


@on_two_circles
def test_whole_weights_can_be_relative(fit, name, turn, reading):
    knots = np.arange(30) * 7 % 17 + 3
    columns = {name: turn * quantiles(2.5, 56, 30), "kt": knots, "ms": 0.5144 * knots}
    options = [*reading, "--models", "vmf", "--weights"]
    assert f"count as {knots.sum()} rows (or see --relative-weights)" in fit(
        columns, *options, "kt"
    )
    relative = fit(columns, *options, "kt", "--relative-weights", "--json")
    cone = fit(columns, *options, "ms", "--json")["models"][0]["alpha95"]
    assert relative["total_weight"] == pytest.approx(knots.sum() ** 2 / (knots**2).sum())
    assert (relative["models"][0]["alpha95"], relative["notes"]) == (pytest.approx(cone), [])
    arguments = {"columns": name, "period": turn, "weights": "kt", "relative_weights": True}
    assert ts.fit(columns, "vmf", **arguments).alpha95 == pytest.approx(cone)


@pytest.mark.slow_if(lambda name: name == "bearing")
@on_two_circles
def test_binned_counts_are_drawn_as_a_weighted_histogram(
    fit, command, monkeypatch, name, turn, reading
):
    figures = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, *_, **__: figures.append(figure))
    places = np.arange(180) / 180
    counts = (40 * np.exp(2.5 * np.cos(2 * np.pi * places) - 2.5)).round()
    options = ["--models", "vmf", "--weights", "n", "--figure", "a.png", "--save", "fit"]
    fit({name: turn * places, "n": counts}, *reading, *options)
    assert command("plot", "fit", "data.csv").err == ""
    pd.DataFrame({name: turn * places, "hits": counts}).to_csv("other.csv", index=False)
    assert command("plot", "fit", "other.csv", "--weights", "hits").err == ""
    for figure in figures:
        histogram, density = (np.hypot(*p.get_xy().T) for p in figure.axes[0].patches[:2])
        assert histogram.max() == pytest.approx(density.max(), abs=0.02)
    assert len(figures) == 3
    assert "drawn without any" in command("plot", "fit", "other.csv").err


@on_two_circles
def test_the_words_agree_with_a_p_value_just_under_the_level(fit, name, turn, reading):
    columns = {name: turn * quantiles(0.715, 87, 30)}
    length = abs(np.exp(2j * np.pi * columns[name] / turn).sum())
    zars = math.exp(math.sqrt(1 + 4 * 30 + 4 * (30**2 - length**2)) - 61)
    report = fit(columns, *reading, "--models", "uniform,vmf", "--json")
    assert report["uniformity_p"] == pytest.approx(zars, abs=3e-4)
    assert (report["recommended"], report["notes"]) == ("vmf", [])
    assert "rejects uniformity: p = 0.032" in fit(columns, *reading, "--models", "uniform,vmf")


@on_two_circles
def test_a_fit_that_outliers_push_aside_has_no_cone(fit, name, turn, reading):
    angles = np.r_[quantiles(10, 188, 30), np.array([0, 10, 350, 20, 100, 280]) / 360]
    report = fit({name: turn * angles}, *reading, "--models", "vmf,power", "--json")
    plain, power = report["models"]
    (mean,), (pushed,) = plain["direction"].values(), power["direction"].values()
    assert (mean * 360 / turn, plain["alpha95"]) == pytest.approx((188, 18), abs=2)
    assert abs(pushed - mean) * 360 / turn > power["cone_95_degrees"]
    assert power["alpha95"] is None
    assert "no cone" in power["notes"][0]


@in_two_forms
def test_a_girdle_of_rotations_has_no_mean(fit, form):
    turns = Rotation.from_rotvec(
        np.random.default_rng(0).normal(0, [60, 30, 0.5], (12, 3)), degrees=True
    )
    columns = written(Rotation.from_rotvec([0.3, 0.5, 1.0]) * turns, form)
    ending = fit(columns, "--models", "watson").split("Recommended")[1]
    assert "a girdle" in ending
    assert "loc" not in ending
    (record,) = fit(columns, "--models", "watson", "--json")["models"]
    assert {record[key] for key in ("direction", "location", "alpha95", "cone_95_degrees")} == {
        None
    }


@in_two_forms
@pytest.mark.parametrize(("symmetry", "code"), [("hexagonal", "D6"), ("cubic", "O")])
def test_one_grain_is_one_cluster_under_its_symmetry(fit, form, symmetry, code):
    random, group = np.random.default_rng(0), Rotation.create_group(code)
    angles = random.normal([30, 40, 0], 1, (30, 3))
    turns = Rotation.from_euler("ZXZ", angles, degrees=True)
    if symmetry == "hexagonal":  # As an instrument writes it, with phi2 from 0 to 60°.
        rows = Rotation.from_euler("ZXZ", angles % [360, 360, 60], degrees=True)
    else:
        rows = turns * group[random.integers(24, size=30)]
    options = ["--models", "uniform,watson", "--json"]
    unaware = fit(written(rows, form), *options)
    assert f"--symmetry {symmetry}" in unaware["notes"][0]
    assert unaware["recommended"] != "uniform"
    report = fit(written(rows, form), *options, "--symmetry", symmetry)
    assert (report["recommended"], report["notes"], report["symmetry"]) == ("watson", [], symmetry)
    assert report["uniformity_p"] < 1e-9
    assert 0.3 < report["models"][0]["rotation_95_degrees"] < 0.7
    for place in report["mean"], report["models"][0]["direction"]:
        assert (turns.mean().inv() * rotation_of(place) * group).magnitude().min() < 1e-5


def test_a_saved_mixture_scores_samples_and_plots(fit, command):
    bearings = 360 * np.r_[quantiles(30, 40, 60), quantiles(50, 200, 40)]
    report = fit({"bearing": bearings}, "--models", "vmf-mixture", "--json", "--save", "fit")
    found = [value for p in report["peaks"] for value in (p["direction"]["bearing"], p["share"])]
    assert found == pytest.approx([40, 0.6, 200, 0.4])
    scores = np.array(command("score", "fit", "data.csv", "--cluster").rows[1:], float)
    assert scores[:, 1].sum() == pytest.approx(report["models"][0]["log_likelihood"])
    assert scores[:, 2].tolist() == [0] * 60 + [1] * 40
    draws = np.array(command("sample", "fit", "-n", 1000, "--seed", 0).rows[1:], float)
    assert np.mean(abs(draws - 200) < 45) == pytest.approx(0.4, abs=0.05)
    assert command("plot", "fit", "--dpi", 30).status == 0


@pytest.mark.parametrize(("shift", "words"), [(2, "could be equal"), (25, "differ")])
def test_groups_are_tested_for_a_common_mean(fit, shift, words):
    bearings = 360 * np.r_[quantiles(10, 0, 20), quantiles(80, shift, 12), 0.5]
    columns = {"bearing": bearings, "colony": ["a"] * 20 + ["b"] * 12 + ["c"]}
    options = ["--by", "colony", "--models", "vmf"]
    report, text = fit(columns, *options, "--json"), fit(columns, *options)
    with pytest.warns(UserWarning, match="left out"):
        assert report["same_mean_p"] == ts.same_mean_p(columns, "colony")
    assert (report["same_mean_p"] < 0.05) == (words == "differ")
    assert f"the means of the groups {words}: p " in text
    assert "It leaves out c" in text
    assert "does not reject uniformity in c (p = " in text


def test_the_papers_directions_pass_the_reversal_test(fit, data_folder):
    frame = pd.read_csv(data_folder / "samples" / "ardo.csv")
    options = ["--common-polarity", "--models", "vmf", "--json"]
    p = fit(frame, *options)["same_mean_p"]
    assert p == pytest.approx(0.24, abs=0.01)
    frame["polarity"] = np.where(np.cos(np.radians(frame.dec)) > 0, "N", "R")
    assert fit(frame, *options, "--by", "polarity")["same_mean_p"] == pytest.approx(p, abs=0.05)
