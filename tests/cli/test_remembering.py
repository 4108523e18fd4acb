"""A saved model reads a file as its own was read, and lets other files speak for themselves."""

import io
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest
import torch

import torchsphere as ts
from tests.data.checks import assert_places, assert_same, vectors
from torchsphere.cli.saved import SavedModel
from torchsphere.data.options import ReadOptions
from torchsphere.data.polarity import principal_axis
from torchsphere.data.reader import gather, read_table
from torchsphere.saving.models import save_with_source

pytestmark = pytest.mark.usefixtures("command")

HOURS = ("ra,dec\n06:30,10:30\n", {"units": "hours"})
RADIANS = (f"lat,lon\n{np.pi / 4},{np.pi}\n", {"units": "radians"})
SWAPPED = ("20 10 7\n", {"coordinates": "lat-lon", "columns": [1, 0]})
SITES = ("site,lat,lon,dec,inc\na,10,20,30,40\nb,50,60,70,80\n", {"coordinates": "dec-inc"})
CHOSEN = (SITES[0], SITES[1] | {"where": "site=b"})


def train(text, options, dim=3, **remembered):
    Path("in.csv").write_bytes(text if isinstance(text, bytes) else text.encode())
    with warnings.catch_warnings(action="ignore"):
        table = read_table("in.csv", ReadOptions(**options))
    flow = ts.SphereFlow(dim, 2).double()
    for parameter in flow.parameters():
        parameter.data += torch.randn_like(parameter)
    save_with_source(flow, "model", table.source.updated(**remembered))
    return table.points


def reread(text, **given):
    Path("new.csv").write_text(text)
    saved = SavedModel(Path("model"))
    with saved.open("new.csv", ReadOptions(**given)) as directions:
        return saved.turned(gather(directions).points)


def assert_scored(outcome, points):
    expected = ts.load("model")().log_prob(torch.tensor(points)).detach()
    assert_same([float(row[-1]) for row in outcome.rows[1:]], expected)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        HOURS,
        RADIANS,
        SWAPPED,
        SITES,
        CHOSEN,
        ("x,y,z\n0,3,4\n", {"normalize": True}),
        ("x,y,z,a,b,c\n1,0,0,0,1,0\n", {"columns": "c,b,a"}),
        ("lat,lon\n20,10\n", {"coordinates": "lat-lon", "columns": [1, 0]}),
        ("lat@lon\n10@20\n", {"delimiter": "@"}),
        ("ш,д\n10,20\n".encode("cp1251"), {"encoding": "cp1251", "coordinates": "lat-lon"}),
        ("tab\ta\nlat\tlon\n10\t20\n>>>>\ntab\tb\nlat\tlon\n30\t40\n", {"sheet": "b"}),
    ],
)
def test_its_own_file_needs_no_option(command, monkeypatch, text, options):
    points = train(text, options)
    assert_scored(command("score", "model", "in.csv"), points)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(Path("in.csv").read_bytes())))
    assert_scored(command("score", "model", "-"), points)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("trained", "text", "given", "places"),
    [
        (HOURS, "mag,DEC,RA\n3,20,12\n", {}, [(20, 180)]),
        (HOURS, "ra,dec\n12,20\n", {"units": "degrees"}, [(20, 12)]),
        (HOURS, "RA_ICRS,DE_ICRS\n100,20\n", {}, [(20, 100)]),
        (HOURS, "ra,dec,ra2,dec2\n1,2,100,20\n", {"columns": "ra2,dec2"}, [(20, 100)]),
        (RADIANS, "x,y,z\n0,0,1\n", {}, [(90, 0)]),
        (SWAPPED, "10 20\n", {"coordinates": "lat-lon"}, [(10, 20)]),
        (SWAPPED, "h,lat,lon\n7,10,20\n", {}, [(10, 20)]),
        (CHOSEN, SITES[0], {"where": "site=a"}, [(40, 30)]),
        (CHOSEN, SITES[0], {"where": ""}, [(40, 30), (80, 70)]),
        (CHOSEN, "site,dec,inc\nc,30,40\n", {}, [(40, 30)]),
        (CHOSEN, "dec,inc\n30,40\n", {}, [(40, 30)]),
    ],
)
def test_the_user_and_the_file_outrank_the_memory(trained, text, given, places):
    train(*trained)
    assert_places(reread(text, **given), places)


@pytest.mark.parametrize(
    ("trained", "text", "given", "message", "places"),
    [
        (CHOSEN, SITES[0], {}, "only rows with site=b", [(80, 70)]),
        (SWAPPED, "40 30 7\n", {}, "in the order 1, 0", [(30, 40)]),
        (RADIANS, "lat,lon\n10,20\n", {}, "not read as the training data", [(10, 20)]),
        (SITES, SITES[0], {"coordinates": "lat-lon"}, "trained on dec-inc", [(10, 20), (50, 60)]),
    ],
)
def test_what_the_file_does_not_show_is_said(trained, text, given, message, places):
    train(*trained)
    with pytest.warns(UserWarning, match=message):
        assert_places(reread(text, **given), places)


def test_degrees_that_nobody_confirmed_do_not_silence_the_question():
    train(*SITES)
    with pytest.raises(ts.InputError, match="look like radians"):
        reread("dec,inc\n1,0.5\n")


def test_a_code_page_does_not_garble_unicode(command):
    train("lat,lon,site\n10,20,ш\n".encode("cp1251"), {"encoding": "cp1251"})
    Path("new.csv").write_text("lat,lon,site\n10,20,ж\n", "utf-8")
    assert [command("score", "model", f).rows[1][2] for f in ("in.csv", "new.csv")] == ["ш", "ж"]


def test_directions_are_turned_to_the_polarity_of_training(command):
    normal = vectors([(50, 10), (40, 20)])
    train("dec,inc\n10,50\n200,-40\n", {}, polarity=principal_axis(normal))
    assert_scored(command("score", "model", "in.csv"), normal)
    assert_same(reread("dec,inc\n200,-40\n"), normal[1:])


@pytest.mark.usefixtures("plain_path")
@pytest.mark.parametrize(
    ("text", "dim", "header"),
    [
        ("GLON,GLAT\n10,20\n", 3, "glon,glat"),
        ("strike,dip\n210,40SE\n", 3, "strike,dip"),
        ("dip direction,dip\n120,40\n", 3, "dipdir,dip"),
        ("trend,plunge\n10,20\n", 3, "trend,plunge"),
        ("azimuth\n100\n", 2, "bearing"),
        ("t,qx,qy,qz,qw\n0.5,0,0,1,0\n", 4, "qw,qx,qy,qz"),
    ],
)
def test_samples_are_written_as_the_data_were(command, text, dim, header):
    train(text, {}, dim)
    arguments = ["sample", "model", "-n", 40, "--seed", 0]
    written = command(*arguments).out
    points = np.array(command(*arguments, "--coordinates", "xyz").rows[1:], float)
    assert written.startswith(header + "\n")
    assert_same(abs((reread(written) * points).sum(1)), np.ones(40))
    assert_scored(command("score", "model", "new.csv"), reread(written))


def test_a_run_on_hours_and_chosen_rows_scores_its_own_file(command):
    rows = [(i % 20 + 0.5, 3 * i - 40) for i in range(30)]
    lines = [f"{int(ra):02}:30,{dec},a\n" for ra, dec in rows]
    Path("stars.csv").write_text("ra,dec,kind\n" + "".join(lines) + "01:00,5,b\n")
    Path("stars.yaml").write_text(
        "data: {path: stars.csv, units: hours, where: {kind: a}}\nmodel: {layers: 2}\n"
        "training: {steps: 3}\nfigures: false\nfused: false\ndtype: float64\n"
    )
    assert command("train", "stars.yaml", "output=run").status == 0
    points = torch.from_numpy(vectors([(dec, 15 * ra) for ra, dec in rows]))
    expected = ts.load("run")().log_prob(points).detach()
    assert_same([float(row[-1]) for row in command("score", "run", "stars.csv").rows[1:]], expected)
