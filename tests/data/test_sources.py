"""Workbooks, Parquet, `.npy`, arrays and data frames."""

import subprocess
import sys

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
import torch

import torchsphere as ts
from tests.data.checks import PLACES, assert_places, assert_same, vectors
from torchsphere.data.rows import MappedRows, open_rows
from torchsphere.data.tables import arrays, table

FRAME = pd.DataFrame(PLACES, columns=["Latitude", "Longitude"]).assign(site=list("abc"))
WRITERS = {
    "xlsx": FRAME.to_excel,
    "parquet": FRAME.to_parquet,
    "npy": lambda path: np.save(path, vectors(PLACES)),
}


def save_workbook(path, **sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("kind", WRITERS)
def test_a_file_is_known_by_its_content(kind, tmp_path):
    WRITERS[kind](path := tmp_path / f"places.{kind}")
    points = ts.read_directions(path.rename(tmp_path / "places.csv"))
    assert points.dtype == torch.float64
    assert_places(points)


@pytest.mark.parametrize("kind", WRITERS)
def test_a_cut_off_file_is_refused_by_name(kind, tmp_path):
    WRITERS[kind](path := tmp_path / f"places.{kind}")
    path.write_bytes(path.read_bytes()[:-30])
    with pytest.raises(ts.InputError, match=f"places.{kind} is (cut off|not a readable)"):
        ts.read_directions(path)


def test_a_pickle_in_a_npy_file_is_refused(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}, {}]))
    with pytest.raises(ts.InputError, match=r"not a \.npy file of numbers"):
        ts.read_directions(tmp_path / "objects.npy")


def test_a_workbook_with_a_title_notes_and_numbers_as_text(tmp_path):
    rows = [["Survey"], [], [None, "lon", "lat"], [None, "151,2", "33.9S"], []]
    rows += [[None, lon, lat] for lat, lon in PLACES[1:]]
    path = save_workbook(tmp_path / "a.xlsx", notes=[["made in", 2024]], sites=rows)
    assert_places(ts.read_directions(path))


def test_a_workbook_with_two_tables_asks_which(tmp_path):
    header = ["lat", "lon"]
    path = save_workbook(tmp_path / "a.xlsx", good=[header, *PLACES], bad=[header, [], [95, 20]])
    with pytest.raises(ts.InputError, match="`sheet` to one of good, bad"):
        ts.read_directions(path)
    assert_places(ts.read_directions(path, sheet="Good"))
    with pytest.raises(ts.InputError, match="sheet bad, row 3, column lat: the latitude 95"):
        ts.read_directions(path, sheet="bad")


def test_a_workbook_whose_numbers_begin_far_down(tmp_path):
    rows = [["lat", "lon"], *[["NA", "NA"]] * 300, *PLACES]
    with pytest.warns(UserWarning, match="300 of 303 rows"):
        assert_places(ts.read_directions(save_workbook(tmp_path / "a.xlsx", sites=rows)))


@pytest.mark.parametrize(
    "source",
    [
        FRAME,
        FRAME.astype(str),
        FRAME.astype("category"),
        FRAME.convert_dtypes(),
        FRAME.to_dict("list"),
        FRAME.iloc[:, :2].to_records(index=False),
        pa.table(FRAME),
        vectors(PLACES),
        vectors(PLACES).tolist(),
        vectors(PLACES).astype(">f8", order="F"),
        torch.tensor(vectors(PLACES), requires_grad=True),
    ],
    ids=lambda source: type(source).__name__,
)
def test_tables_in_memory(source):
    assert_places(ts.read_directions(source))


def test_an_array_of_angles_needs_its_coordinates():
    with pytest.raises(ts.InputError, match="`coordinates`"):
        ts.read_directions(np.array(PLACES))
    assert_places(ts.read_directions(np.array(PLACES), "lat-lon"))
    assert_same(ts.read_directions(np.eye(2)), np.eye(2))


def test_masked_values_are_missing():
    masked = np.ma.masked_equal([(-999, 0), *PLACES], -999)
    with pytest.warns(UserWarning, match="1 of 4 rows.* row index 0"):
        assert_places(ts.read_directions(masked, "lat-lon"))


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (np.zeros((2, 2, 3)), "one direction a row"),
        (np.eye(3) * 1j, "real numbers"),
        (np.zeros((0, 3)), "no rows"),
        ([[1, 0, 0], [0, 1]], "not a table of numbers"),
        (pd.DataFrame({"lat": [10, "x"], "lon": [20, 30]}), "row index 1, column lat: 'x'"),
        (pd.DataFrame({"lat": [True], "lon": [20]}), "column lat: 'true' is not a number"),
    ],
)
def test_what_holds_no_directions_is_refused(source, message):
    with pytest.raises(ts.InputError, match=message):
        ts.read_directions(source)


def test_frames_and_arrays_go_straight_into_fit():
    expected = ts.fit(torch.tensor(vectors(PLACES)), "vmf").log_likelihood
    for source in (FRAME, vectors(PLACES)):
        assert ts.fit(source, "vmf").log_likelihood == pytest.approx(expected, abs=1e-9)


@pytest.mark.parametrize("order", "CF")
@pytest.mark.parametrize("resident_bytes", [240, 2**26])
def test_mapped_rows_skip_the_missing_ones(order, resident_bytes, tmp_path, monkeypatch):
    monkeypatch.setattr(arrays, "_RESIDENT_BYTES", resident_bytes)
    monkeypatch.setattr(table, "_BLOCK_ROWS", 16)
    random = np.random.default_rng(0)
    stored = np.column_stack([vectors(random.uniform(-90, 90, (100, 2))), np.arange(100) + 0.5])
    gaps = [0, 1, 40, 99]
    stored[gaps, 1] = np.nan
    np.save(tmp_path / "a.npy", np.asarray(stored, order=order))
    with pytest.warns(UserWarning, match="4 of 100 rows"):
        rows = open_rows(tmp_path / "a.npy", context=[3])
    assert isinstance(rows.table, MappedRows)
    index = random.permutation(len(rows))
    assert_same(np.hstack(rows.take(index)), np.delete(stored, gaps, 0)[index])


def test_the_reader_runs_without_torch():
    code = "import sys, torchsphere.data.rows; print('torch' in sys.modules)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\n"
