"""A product's factors by their columns, and contexts from ranges and files."""

import io

import numpy as np
import pytest

import torchsphere as ts
from tests.data.checks import assert_places, assert_same, read, vectors
from torchsphere.data.options import ReadOptions
from torchsphere.data.rows import open_rows

pytestmark = pytest.mark.filterwarnings("error")

EVENTS = "depth,lon,lat,hour,strike,dip\n1250.5,20,10,6,30,40\n-3,140,-30,12,210,40SE\n"
FACTORS = [
    {"coordinates": "lat-lon"},
    {"coordinates": "real", "columns": "depth"},
    {"coordinates": "angle", "columns": "hour", "units": "hours"},
    {"columns": ["dip", "strike"]},
]
WIDE = "lat,lon,e0,e1,e2\n10,20,1,2,3\n,,4,5,6\n30,40,7,8,9\n"


def test_a_point_is_its_factors_side_by_side():
    points = read(EVENTS, factors=FACTORS)
    assert_places(points[:, :3], [(10, 20), (-30, 140)])
    assert_same(points[:, 3:6], [[1250.5, 0, 1], [-3, -1, 0]])
    assert_places(points[:, 6:], [(50, 300)] * 2)
    source = open_rows(io.StringIO(EVENTS), ReadOptions(factors=FACTORS)).source
    assert (source.spaces, source.axes, source.axial) == ([3, "real", 2, 3], [3], False)


def test_a_row_needs_every_factor():
    with pytest.warns(UserWarning, match="1 of 3 rows"):
        assert len(read(EVENTS + ",20,10,6,30,40\n", factors=FACTORS)) == 2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"factors": [{"coordinates": "real"}]}, "needs its columns"),
        ({"factors": []}, "at least 1"),
        ({"factors": FACTORS, "coordinates": "lat-lon"}, "in each factor"),
        ({"factors": [FACTORS[0], {"coordinates": "real", "columns": "lat"}]}, "lat is in two"),
        ({"columns": "lat..depth"}, "depth stands before lat"),
    ],
)
def test_wrong_factors_are_named(options, message):
    with pytest.raises(ts.InputError, match=message):
        read(EVENTS, **options)


@pytest.mark.parametrize(("key", "kept"), [("e0..e2", ("e0", "e1", "e2")), ("2..-1", (2, 3, 4))])
def test_a_context_may_be_a_range(key, kept):
    with pytest.warns(UserWarning, match="1 of 3 rows"):
        rows = open_rows(io.StringIO(WIDE), context=[key])
    assert (rows.context, rows.source.context_columns) == (3, kept)
    assert_same(rows.take(np.array([1]))[1], [[7, 8, 9]])


def test_a_letter_and_a_number_is_a_name_or_an_angle():
    assert_same(read("e0,e1,e2\n0,1,0\n"), [[0, 1, 0]])
    assert_places(read("N10,E20\nS30,W40\n"), [(10, 20), (-30, -40)])
    assert_places(read("lat,lon\nN10,E20\n"), [(10, 20)])


@pytest.mark.parametrize("name", ["a.csv", "a.npy"])
def test_a_file_of_contexts_stays_aligned(name, tmp_path):
    (tmp_path / "a.csv").write_text(WIDE)
    np.save(tmp_path / "a.npy", vectors([(10, 20), (np.nan, 0), (30, 40)]))
    context = str(tmp_path / "c.npy")
    np.save(context, np.array([[1, 2], [np.nan, 0], [5, 6]], np.float16))
    with pytest.warns(UserWarning, match="1 of 3 rows"):
        rows = open_rows(tmp_path / name, context=[context])
    points, features = rows.take(np.array([1, 0]))
    assert_places(points, [(30, 40), (10, 20)])
    assert_same(features, [[5, 6], [1, 2]])
    assert (rows.context, rows.source.context_file) == (2, context)


@pytest.mark.parametrize(
    ("values", "keys", "message"),
    [
        ([[1], [2], [3]], ["c.npy"], "has 3 rows, but the stream has 2"),
        ([[1], [np.inf]], ["c.npy"], "row index 1: the context is not finite"),
        ([[1], [2]], ["c.npy", "lat"], "either columns or one file"),
        ([[1], [2]], ["d.npy"], "cannot read d.npy"),
    ],
)
def test_a_wrong_file_of_contexts_is_named(values, keys, message, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("c.npy", values)
    with pytest.raises(ts.InputError, match=message):
        open_rows(io.StringIO("lat,lon\n10,20\n30,40\n"), context=keys)
