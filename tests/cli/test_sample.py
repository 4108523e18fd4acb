import io
from pathlib import Path

import numpy as np
import pytest
import torch

import torchsphere as ts
from tests.data.checks import assert_same
from torchsphere.cli import saved

N = 4000


def assert_follows(points, law):
    """The mean and the mean log-density agree with the law's own, within five standard errors."""
    with torch.no_grad():
        both = (torch.as_tensor(points), law.sample((N,)))
        ours, own = (torch.column_stack([x, law.log_prob(x)]) for x in both)
    assert ((ours.mean(0) - own.mean(0)).abs() < 5 * own.std(0) * (2 / N) ** 0.5).all()


@pytest.mark.usefixtures("plain_path")
@pytest.mark.parametrize(
    ("kind", "header"),
    [
        ("flow", "lat,lon"),
        ("mixture", "x,y,z"),
        ("fit", "x,y,z"),
        ("circle", "angle_radians"),
        ("wide", "x1,x2,x3,x4,x5"),
    ],
)
def test_samples_follow_the_model_in_its_coordinates(command, models, kind, header):
    outcome = command("sample", models[kind], "-n", N, "--seed", 1)
    assert (",".join(outcome.rows[0]), len(outcome.rows)) == (header, N + 1)
    assert_follows(ts.read_directions(io.StringIO(outcome.out)), ts.load(models[kind])())


def test_only_a_seed_repeats_the_points(command, models):
    def draw(*arguments):
        torch.manual_seed(0)
        return command("sample", models["flow"], "-n", 3, *arguments).rows

    assert draw("--seed", 0) == draw("--seed", 0) != draw("--seed", 1)
    assert draw() != draw()


def test_other_coordinates_hold_the_same_points(command, models, monkeypatch):
    monkeypatch.setattr(saved, "_BATCH_NUMBERS", 12)
    arguments = ["sample", models["flow"], "-n", 10, "--seed", 0, "--coordinates"]
    assert command(*arguments, "xyz", "-o", "a.npy").out == "Wrote a.npy: the columns are x, y, z\n"
    command(*arguments, "ra-dec", "--units", "hours", "-o", "b.tsv")
    assert len(np.unique(np.load("a.npy"), axis=0)) == 10
    assert_same(ts.read_directions("b.tsv"), np.load("a.npy"))


def test_each_context_gets_its_points(command, models):
    Path("c.csv").write_text("depth,site,age\n1,a,2\n,b,1\n-2,c,0\n")
    model = models["conditional"]
    outcome = command("sample", model, "-n", N, "--context", "c.csv", "--seed", 0)
    assert outcome.rows[0] == ["age", "depth", "x", "y", "z"]
    assert "1 of 3 rows have missing values" in outcome.err
    first, missing, last = np.array(outcome.rows[1:], float).reshape(3, N, 5)
    assert np.isnan(missing[:, 1:]).all()
    for rows, context in ((first, [2, 1]), (last, [0, -2])):
        assert (rows[:, :2] == context).all()
        assert_follows(rows[:, 2:], ts.load(model)(torch.tensor(context).double()))


@pytest.mark.parametrize(
    ("kind", "arguments", "message"),
    [
        ("flow", ["-n", 0], "-n must be a whole number from 1"),
        ("flow", ["-n", 10**12], "-n must be a whole number from 1"),
        ("flow", ["-n", 1, "--seed", -1], "--seed must be"),
        ("flow", ["-n", 1, "--coordinates", "angle"], "vectors of length 2, not 3"),
        ("flow", ["-n", 1, "--context", "c.csv"], "takes no context"),
        ("conditional", ["-n", 1], "give a table of contexts with --context"),
        ("conditional", ["-n", 1, "--context", "c.csv"], "cannot read c.csv"),
    ],
)
def test_a_mistake_is_one_line(command, models, kind, arguments, message):
    assert message in command("sample", models[kind], *arguments).error
