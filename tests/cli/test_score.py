import errno
import io
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch

import torchsphere as ts
from tests.data.checks import PLACES, vectors
from torchsphere.cli import saved
from torchsphere.data.tables import delimited, table

TABLE = "site,lat,lon\na,-33.9,151.2\nb,48.5,-2.25\nc,10,-120\n"


@pytest.fixture
def file(tmp_path):
    (tmp_path / "in.csv").write_text(TABLE)
    return tmp_path / "in.csv"


def log_prob(path, places=PLACES, *context):
    model = ts.load(path)
    with torch.no_grad():
        return model(*context).log_prob(torch.tensor(vectors(places), dtype=model.dtype)).numpy()


def assert_scores(rows, expected):
    values = [float(row[-1]) for row in rows[1:]]
    assert len(values) == len(expected)
    np.testing.assert_allclose(np.array(values, expected.dtype), expected, rtol=0, atol=1e-10)


@pytest.mark.parametrize("kind", ["flow", "mixture", "fit", "float32"])
def test_each_row_gets_its_log_density(command, models, file, kind):
    outcome = command("score", models[kind], file)
    assert [row[:3] for row in outcome.rows] == [line.split(",") for line in TABLE.split()]
    assert (outcome.rows[0][3:], outcome.err) == (["log_prob"], "")
    assert_scores(outcome.rows, log_prob(models[kind]))


def test_a_conditional_flow_reads_its_context(command, models, file):
    file.write_text("depth,lat,lon,age\n1,-33.9,151.2,2\n,5,5,1\n0,48.5,-2.25,-1\n.5,10,-120,0\n")
    model, context = models["conditional"], torch.tensor([[2, 1], [-1, 0], [0, 0.5]]).double()
    expected = np.insert(log_prob(model, PLACES, context), 1, np.nan)
    assert_scores(command("score", model, file).rows, expected)
    swapped = np.insert(log_prob(model, PLACES, context.flip(1)), 1, np.nan)
    assert not np.allclose(swapped, expected, equal_nan=True)
    assert_scores(command("score", model, file, "--context-columns", "depth,age").rows, swapped)


@pytest.mark.parametrize("kind", ["csv", "npy", "parquet", "xlsx"])
def test_output_stays_aligned_across_chunks(command, models, kind, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 200)
    monkeypatch.setattr(table, "_BLOCK_ROWS", 7)
    monkeypatch.setattr(saved, "_BATCH_NUMBERS", 9)
    places = np.random.default_rng(0).uniform(-90, 90, (60, 2))
    expected, gaps = log_prob(models["flow"], places), [0, *range(13, 35), 59]
    places[gaps, 0] = expected[gaps] = np.nan
    frame = pd.DataFrame(places, columns=["lat", "lon"])
    writers = {"csv": frame.to_csv, "parquet": frame.to_parquet, "xlsx": frame.to_excel}
    writers.get(kind, lambda path: np.save(path, places))(f"in.{kind}")

    arguments = ["score", models["flow"], f"in.{kind}", "--coordinates", "lat-lon"]
    outcome = command(*arguments)
    assert_scores(outcome.rows, expected)
    assert outcome.err.startswith(f"warning: in.{kind}")
    assert "24 of 60 rows have missing values" in outcome.err
    summary = command(*arguments, "-o", "out.npy").out
    assert f"36 points is {np.nanmean(expected):.6g}" in summary
    np.testing.assert_allclose(np.load("out.npy"), expected, rtol=0, atol=1e-10)


def test_chunks_are_written_before_the_rest_is_read(command, models, file, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 20)
    file.write_text(TABLE + "d,10,20\n" * 9 + "e,95,20\n")
    outcome = command("score", models["flow"], file)
    assert outcome.out.startswith("site,lat,lon,log_prob\na,-33.9,151.2,")
    assert outcome.status == 1
    assert "line 14" in outcome.err


def test_copied_text_is_no_formula(command, models, file):
    cells = ["=1+1", "@SUM(A1)", "+a", "-2+3", " =2", "-5.5", 'a "b", c', "São\nPaulo", "#12"]
    frame = pd.DataFrame({"lat": 10, "lon": 20, "=name": cells})
    frame.to_csv(file, index=False)
    copied = [row[2] for row in command("score", models["flow"], file).rows]
    assert copied == ["'=name", *("'" + cell for cell in cells[:5]), *cells[5:]]


def test_standard_input_without_a_header(command, models, monkeypatch):
    text = "".join(f"{lat} {lon} hill\n" for lat, lon in PLACES)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(text.encode())))
    rows = command("score", models["flow"], "-", "--coordinates", "lat-lon").rows
    assert rows[0] == ["lat", "lon", "column_2", "log_prob"]
    assert_scores(rows, log_prob(models["flow"]))


def test_a_scored_file_can_be_scored_again(command, models, file):
    assert command("score", models["flow"], file, "-o", "once.tsv").out.startswith("Wrote once.tsv")
    assert Path("once.tsv").read_text().startswith("site\tlat\tlon\tlog_prob\n")
    rows = command("score", models["fit"], "once.tsv").rows
    assert rows[0][3:] == ["log_prob", "log_prob_2"]
    assert_scores(rows, log_prob(models["fit"]))


def test_a_runs_folder_stands_for_its_model(command, models, file):
    Path("run").mkdir()
    Path("run/model.safetensors").write_bytes(models["fit"].read_bytes())
    assert_scores(command("score", "run", file).rows, log_prob(models["fit"]))


def test_other_coordinates_than_in_training_are_pointed_out(command, models, file):
    file.write_text("dec,inc\n100,20\n")
    assert "dec-inc, but the model was trained on lat-lon" in (
        command("score", models["flow"], file).err
    )


@pytest.mark.parametrize(
    ("kind", "text", "arguments", "message"),
    [
        ("flow", "10,20\n", [], "set --coordinates to lat-lon"),
        ("flow", "lat,lon\n95,20\n", [], "line 2, column lat: the latitude 95"),
        ("flow", "1,2,3\n", [], "set --normalize"),
        ("flow", "lat,lon\n10,\n", [], "every row has a missing value"),
        ("flow", TABLE, ["--units", "radian"], "did you mean 'radians'"),
        ("flow", TABLE, ["--context-columns", "lat"], "takes no context"),
        ("flow", TABLE, ["-o", "in.csv"], "would overwrite the input"),
        ("flow", TABLE, ["-o", "out.xlsx"], "cannot write .xlsx files"),
        ("flow", TABLE, ["-o", "absent/out.csv"], "cannot write absent/out.csv"),
        ("wide", TABLE, [], "vectors of length 3, but the model's is 5"),
        ("conditional", TABLE, [], "unknown column 'age'"),
    ],
)
def test_a_mistake_is_one_line(command, models, file, kind, text, arguments, message):
    file.write_text(text)
    assert message in command("score", models[kind], file, "-o", "out.csv", *arguments).error
    assert (os.listdir(), file.read_text()) == (["in.csv"], text)


@pytest.mark.parametrize("model", ["absent.safetensors", "in.csv"])
def test_what_is_no_model_is_named(command, file, model):
    assert model in command("score", model, file).error


def test_a_full_disk_leaves_the_earlier_output(command, models, file, monkeypatch):
    def no_space(descriptor):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    command("score", models["fit"], file, "-o", "out.csv")
    earlier = Path("out.csv").read_bytes()
    monkeypatch.setattr(os, "fsync", no_space)
    error = command("score", models["mixture"], file, "-o", "out.csv").error
    assert "cannot write out.csv: No space left" in error
    assert (sorted(os.listdir()), Path("out.csv").read_bytes()) == (["in.csv", "out.csv"], earlier)


def test_a_link_is_written_through(command, models, file):
    Path("link.csv").symlink_to("target.csv")
    command("score", models["fit"], file, "-o", "link.csv")
    assert Path("link.csv").is_symlink()
    assert Path("target.csv").read_text() == command("score", models["fit"], file).out


def test_a_mixture_gives_each_row_its_cluster(command, models, file):
    file.write_text(TABLE + "d,,\n")
    header, *rows, missing = command("score", models["mixture"], file, "--cluster").rows
    assert header[-3:] == ["log_prob", "cluster", "cluster_probability"]
    shares = ts.load(models["mixture"])().responsibilities(torch.tensor(vectors(PLACES))).detach()
    assert [row[-2] for row in rows] == [str(label) for label in shares.argmax(-1).tolist()]
    np.testing.assert_allclose([float(row[-1]) for row in rows], shares.amax(-1))
    assert missing[-3:] == ["nan"] * 3
    assert "mixture" in command("score", models["flow"], file, "--cluster").error


def test_the_credible_level_of_each_row(command, models):
    law = ts.load(models["fit"])()
    x = law.sample((5,))
    Path("in.csv").write_text(
        "x,y,z\n,,\n" + "".join("{},{},{}\n".format(*row) for row in x.tolist())
    )
    header, missing, *rows = command("score", models["fit"], "in.csv", "--level").rows
    assert (header[-2:], missing[-1]) == (["log_prob", "credible_level"], "nan")
    expected = 1 - law.projected_cdf(x @ law.loc)
    np.testing.assert_allclose([float(row[-1]) for row in rows], expected, atol=0.025)
    assert command("score", models["fit"], "in.csv", "--level").rows[2:] == rows


def test_each_row_has_the_level_of_its_own_context(command, models):
    context = 3 * torch.randn(6, 2, dtype=torch.float64)
    law = ts.load(models["conditional"])(context)
    x = law.sample()
    np.savetxt("in.csv", torch.cat([x, context], 1), header="x y z age depth", comments="")
    rows = command("score", models["conditional"], "in.csv", "--level").rows[1:]
    expected = (law.log_prob(law.sample((10_000,))) > law.log_prob(x)).double().mean(0)
    np.testing.assert_allclose([float(row[-1]) for row in rows], expected, atol=0.03)
