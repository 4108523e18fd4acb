"""Small files in the forms that fields use, and the numbers that `fit` must give for them."""

import json
from pathlib import Path

import numpy as np
import pytest

FRAMES = (
    "tab\tsites\nsite\tdir_dec\tdir_inc\tdir_tilt_correction\n"
    "A\t10\t60\t0\nA\t10\t20\t100\nB\t14\t62\t0\nB\t14\t22\t100\n"
)
FIVE = "dec,inc\n0,50\n5,52\n355,48\n2,45\n358,55\n"


@pytest.fixture
def fit(command):
    def run(text, *options):
        Path("data.txt").write_text(text)
        return command("fit", "data.txt", *options)

    return run


def test_fishers_statistics(fit):
    report = json.loads(fit(FIVE, "--json").out)
    expected = {"n": 5, "R": 4.9875, "k": 320.7, "alpha95": 4.28}
    assert report["fisher"] == pytest.approx(expected, rel=1e-3)
    assert report["mean"]["inc"] == pytest.approx(50.05, abs=0.005)
    assert report["recommended"] == "vmf"
    text = fit(FIVE, "--models", "vmf").out
    assert "Fisher: dec 0.0, inc 50.0, N 5, R 4.9875, k 320.7, α95 4.3°" in text


def test_scattered_directions_have_their_cone_flagged(fit):
    assert "too scattered" in fit("dec,inc\n0,50\n100,10\n200,40\n40,-30\n", "--models", "vmf").out


def test_frames_are_chosen_or_grouped_but_not_pooled(fit):
    assert "dir_tilt_correction" in fit(FRAMES).error
    assert "dir_tilt_correction" in fit(FRAMES, "--by", "site").error
    groups = json.loads(fit(FRAMES, "--by", "dir_tilt_correction", "--json").out)["groups"]
    for group, label, inc in zip(groups, ("0", "100"), (61, 21), strict=True):
        alone = json.loads(fit(FRAMES, "--where", f"dir_tilt_correction={label}", "--json").out)
        assert (group["group"], group["fisher"]) == (label, alone["fisher"])
        assert alone["mean"]["inc"] == pytest.approx(inc, abs=0.05)


def test_each_group_has_a_row_even_if_it_cannot_be_fitted(fit):
    rows = "".join(f"A,{row},1\n" for row in FIVE.split()[1:])
    text = f"site,dec,inc,n\n{rows}B,90,10,1\nC,20,30,0\n"
    outcome = fit(text, "--by", "site", "--weights", "n")
    header, first, second = (" ".join(line.split()) for line in outcome.out.splitlines()[2:5])
    assert header == "site N dec inc R k α95 recommended"
    assert first == "A 5 0.0 50.0 4.9875 320.7 4.3° vmf"
    assert second == "B * 1 90.0 10.0 1.0000 - - -"
    assert "no weight are left out: C" in outcome.err


def test_planes_are_axes_with_a_mean_pole(fit):
    report = json.loads(fit("strike,dip\n0,30\n5,32\n355,28\n", "--json").out)
    assert report["orientation"]["poles"][0] == pytest.approx({"trend": 270, "plunge": 60}, abs=0.5)
    assert report["recommended"] == "watson"


@pytest.mark.parametrize(("header", "options"), [("trend,plunge", []), ("dec,inc", ["--axial"])])
def test_lines_are_axes(fit, header, options):
    text = f"{header}\n90,5\n270,5\n92,3\n268,4\n88,2\n"
    report = json.loads(fit(text, *options, "--json").out)
    assert list(report["orientation"]["axes"][0].values()) == pytest.approx([90, 0], abs=0.5)
    assert sum(report["orientation"]["eigenvalues"]) == pytest.approx(1)
    assert (report["axial"], report["fisher"]) == (True, None)
    assert "S1 0.9945" in fit(text, *options).out


def test_a_fit_at_a_common_polarity_scores_its_own_file(fit, command):
    text = FIVE + "180,-50\n185,-47\n"
    options = ["--common-polarity", "--models", "vmf", "--json", "--save", "fit.safetensors"]
    height = json.loads(fit(text, *options).out)["models"][0]["log_likelihood"]
    scores = np.array(command("score", "fit.safetensors", "data.txt").rows[1:], float)
    assert scores[:, -1].sum() == pytest.approx(height)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--axial --common-polarity", "no polarity"),
        ("--axial --models vmf", "which have no sign"),
        ("--by dec --save fit.safetensors", "--where"),
        ("--by site", "site"),
        ("--coordinates angles", "torchsphere train"),
    ],
)
def test_what_cannot_go_together(fit, options, message):
    assert message in fit(FIVE, *options.split()).error
