"""A wrong value is reported with its line, and a missing one is counted."""

import gzip
import io

import pytest

import torchsphere as ts
from tests.data.checks import assert_places, read
from torchsphere.data.options import ReadOptions
from torchsphere.data.reader import read_table
from torchsphere.data.tables import delimited


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("lat,lon\n10,20\n95,20\n", "line 3, column lat: the latitude 95 is outside -90 to 90"),
        ("lat,lon\n10,-999\n", "line 2, column lon: the longitude -999"),
        ("dec,inc\n10,91\n", "line 2, column inc: the inclination 91"),
        ("theta,phi\n-10,20\n", "line 2, column theta: the polar angle -10"),
        ('Title\n\n# c\nlat,lon,n\n10,20,"a\nb"\n\n95,20,c\n', "line 8, column lat"),
        ("lat,lon\r10,20\r95,20\r", "line 3, column lat"),
        ("x,y,z\n1,0,0\n0,0,0\n", "line 3: a zero vector"),
        ("x,y,z\n1,0,0\n1,1,0\n", "line 3: the 3 columns are not a unit vector"),
        ("lat,lon\n10,20\n10,east\n", "line 3, column lon: 'east' is not a number"),
        ("lat,lon\nabc,def\n10,20\n", "line 2, column lat: 'abc' is not a number"),
        ("lat,lon\nabc,def\n", "line 2, column lat: 'abc' is not a number"),
        ("lat,lon\n10,20\n#DIV/0!,20\n", "line 3, column lat: '#DIV/0!' is not a number"),
        ("lat,lon\n10,20\n1_0,20\n", "line 3, column lat: '1_0' is not a number"),
        ("lat,lon\n10,inf\n", "line 2, column lon: the value is infinite"),
        ("lat,lon\n10E,20N\n", "line 2, column lat: '10E' has the letter E"),
        ("lat,lon\n-10S,20E\n", "line 2, column lat: '-10S' has both a sign and the letter"),
        ("lat,lon\n10°75',20\n", "line 2, column lat: .* more than 60 minutes"),
        ("lat,lon\n10,20\n10,5,20,5\n", "line 3: 4 cells where the table has 2 columns"),
        ("n lat lon\n1 10 20\n30 40\n3 10 20\n", "line 3: 2 cells where the table has 3"),
        ('lat,lon,note\n10,20,"a\n30,20,c\n', "line 2: a quote is not closed"),
        ("lat,lon\n10,\n", "every row has a missing value"),
        ("lat,lon\n,\n", "every row has a missing value"),
        ("lat,lon\n", "no rows of numbers"),
        ("", "no rows of numbers"),
        (b"\xef\xbb\xbflat,lon\n10,20\n\xff,20\n", "line 3: not valid utf-8"),
        (b"\x00\x01\x02\x03" * 9 + b"\x01\x00", "not a text file"),
        (b"%PDF-1.7", "is a PDF document"),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", r"old \.xls workbook"),
        (gzip.compress(b"lat,lon\n10,20\n", mtime=0)[:-9], "not a readable gzip file"),
    ],
)
def test_a_fault_is_named(text, message):
    with pytest.raises(ts.InputError, match=message):
        read(text)


def test_a_faulty_first_row_is_no_header():
    with pytest.raises(ts.InputError, match="line 1, column 0: 'abc' is not a number"):
        read("abc,20\n10,30\n11,32\n", "lat-lon")


def test_a_zero_vector_cannot_be_normalized():
    with pytest.raises(ts.InputError, match="line 2: a zero vector"):
        read("1,2,3\n0,0,0\n", normalize=True)


@pytest.mark.parametrize("row", ["10,20,a\n", '10,20,"a"\n'])
def test_lines_are_counted_across_blocks(row, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 100)
    with pytest.raises(ts.InputError, match="line 1002, column lat"):
        read("lat,lon,note\n" + (row + "\n") * 500 + "95,20,a\n")


def test_a_file_that_cannot_be_opened(tmp_path):
    for path in (tmp_path / "absent.csv", tmp_path):
        with pytest.raises(ts.InputError, match=f"cannot read {path}"):
            ts.read_directions(path)


@pytest.mark.parametrize("missing", ["", " ", "NA", "nan", "NaN", "n/a", "#N/A", "NULL", "-", "?"])
def test_missing_values_are_counted(missing):
    with pytest.warns(UserWarning, match="2 of 4 rows have missing values.* line 3") as caught:
        points = read(f"lat,lon\n10,20\n{missing},20\n30,40\n10,{missing}\n")
    assert len(caught) == 1
    assert_places(points, [(10, 20), (30, 40)])


@pytest.mark.parametrize(
    ("text", "present"),
    [
        ("lat,lon\n" + ",\n" * 300 + "10,20\n", [False] * 300 + [True]),
        ("site;lat;lon\n" + "a;NA;NA\n" * 300 + "b;10;20\n", [False] * 300 + [True]),
        (",\n10,20\n", [False, True]),
        ("NA NA\n10 20\n", [False, True]),
        ("NA,NA,hill\n10,20,hill\n", [False, True]),
        ("Sites\n10,NA\n10,20\n", [False, True]),
        ("10,20\nNA,NA\n", [True, False]),
        ("lat\tlon\n10\t\n\t20\n10\t20\n", [False, False, True]),
    ],
    ids=lambda value: value[:24] if isinstance(value, str) else "",
)
def test_missing_rows_are_neither_title_nor_header(text, present):
    with pytest.warns(UserWarning, match=f"{len(present) - 1} of {len(present)} rows"):
        table = read_table(io.StringIO(text), ReadOptions(coordinates="lat-lon"))
    assert table.present.tolist() == present
    assert_places(table.points, [(10, 20)])
