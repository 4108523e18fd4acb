"""Text files as people save them give what a clean file gives."""

import codecs
import gzip
import io
import sys

import pytest

import torchsphere as ts
from tests.data.checks import PLACES, assert_places, read
from torchsphere.data.tables import delimited

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "lat,lon\n-33.9,151.2\n48.5,-2.25\n10,-120\n"
ROWS = CLEAN.removeprefix("lat,lon\n")
DEGREES = "lat,lon\n-33.9°,151.2°\n48.5°,-2.25°\n10°,-120°\n"

FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": "  lat    lon\n-33.9  151.2 \n 48.5  -2.25 \n 10   -120\n",
    "tabs that align": "lat\t\tlon\n-33.9\t151.2\n48.5\t\t-2.25\n10\t\t-120\n",
    "spaces after commas": CLEAN.replace(",", ", "),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "DOS end of file": CLEAN + "\x1a",
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas and spaces": CLEAN.replace(",", " ").replace(".", ","),
    "quoted decimal commas": 'lat,lon\n"-33,9","151,2"\n"48,5","-2,25"\n10,-120\n',
    "declared delimiter": "sep=;\n" + CLEAN.replace(",", ";"),
    "comments": "# Made in 2024\nlat,lon\n-33.9,151.2 # wet\n% next\n48.5,-2.25\n10,-120\n# end\n",
    "header in a comment": "# lat lon\n" + ROWS.replace(",", " "),
    "title": "Survey of 2024, second leg\n\n" + CLEAN,
    "title in a padded row": "Survey,\n,\n" + CLEAN,
    "row of units": "lat,lon\ndeg,deg\n" + ROWS,
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n  \n"),
    "extra columns": 'n,lat,note,lon\n7,-33.9,"a, b",151.2\n8,48.5,"c\nd",-2.25\n9,10,,-120\n',
    "hash inside a name": "site,lat,lon\nCore 1 # b,-33.9,151.2\nx,48.5,-2.25\ny,10,-120\n",
    "trailing delimiters": "lat,lon\n" + ROWS.replace("\n", ",\n"),
    "pandas index": ",lat,lon\n0,-33.9,151.2\n1,48.5,-2.25\n2,10,-120\n",
    "R row names": '"lat" "lon"\n"1" -33.9 151.2\n"2" 48.5 -2.25\n"3" 10 -120\n',
    "other order": "Longitude,Latitude\n151.2,-33.9\n-2.25,48.5\n-120,10\n",
    "upper case": CLEAN.upper(),
    "Darwin Core": "decimalLatitude,decimalLongitude\n" + ROWS,
    "uncertainties": "lat,lon,lat_err,lon_err\n" + ROWS.replace("\n", ",1,2\n"),
    "Unicode minus": CLEAN.replace("-", "−"),
    "degree signs": DEGREES,
    "exponents": "lat,lon\n-3.39e1,1.512E+2\n+4.85D1,-225e-2\n1e1,-120.\n",
    "letters": "lat,lon\n33.9S,151.2E\n48.5° N,2.25° W\nN10,120w\n",
    "letters without a header": "151.2E 33.9S\n2.25W 48.5N\n120W 10N\n",
    "letters in columns": "lat,ns,lon,ew\n33.9,S,151.2,E\n48.5,N,2.25,W\n10,N,120,W\n",
    "minutes and seconds": "lat;lon\n33°54′S;151°12′00″E\n48:30;-2°15'\n10°;-120°\n",
    "longitudes to 360": "lat,lon\n-33.9,151.2\n48.5,357.75\n10,240\n",
    "longitudes west": "lat,lon (°W)\n-33.9,-151.2\n48.5,2.25\n10,120\n",
    "Markdown": "| lat | lon |\n|---|---|\n|-33.9|151.2|\n|48.5|-2.25|\n|10|-120|\n",
    "MagIC": "tab\tsites\nsite\tlat\tlon\na\t-33.9\t151.2\n\t48.5\t-2.25\nc\t10\t-120\n",
}


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_file_reads_as_the_clean_one(form):
    assert_places(read(FORMS[form]))


@pytest.mark.parametrize("form", FORMS)
def test_the_size_of_blocks_changes_nothing(form, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 3)
    assert_places(read(FORMS[form]))


@pytest.mark.parametrize(
    ("text", "places"),
    [
        ("lon site lat\n1,5 a -2,5\n", [(-2.5, 1.5)]),
        ("5,125° 12,5°\n", [(5.125, 12.5)]),
        ("-33,25 100 a\n5,5 100 b\n", [(-33.25, 100), (5.5, 100)]),
        ("10,20,Core 1 2\n30,40,Core 3 4\n", [(10, 20), (30, 40)]),
    ],
)
def test_a_comma_between_spaces_is_decimal_or_delimiter(text, places):
    assert_places(read(text, "lat-lon", units="degrees"), places)


@pytest.mark.parametrize("title", ["", "Sites of the second leg\n", "# 3 sites\n"])
@pytest.mark.parametrize("delimiter", [",", ";", "\t", "   "])
def test_without_a_header_no_row_is_lost(title, delimiter):
    assert_places(read(title + ROWS.replace(",", delimiter), "lat-lon"))


@pytest.mark.parametrize(
    ("mark", "encoding"),
    [
        (codecs.BOM_UTF8, "utf-8"),
        (codecs.BOM_UTF16_LE, "utf-16-le"),
        (codecs.BOM_UTF16_BE, "utf-16-be"),
        (codecs.BOM_UTF32_LE, "utf-32-le"),
        (b"", "utf-16-le"),
        (b"", "utf-16-be"),
    ],
)
def test_unicode_in_any_encoding(mark, encoding):
    assert_places(read(mark + DEGREES.replace("\n", "\r\n").encode(encoding)))


@pytest.mark.parametrize("encoding", ["cp1252", "cp850", "mac-roman"])
def test_a_code_page_is_told_by_its_degree_sign(encoding):
    with pytest.warns(UserWarning, match=f"read as {encoding}"):
        assert_places(read(DEGREES.encode(encoding)))


def test_a_given_encoding_spells_the_names():
    content = ("широта,долгота\n" + ROWS).encode("cp1251")
    assert_places(read(content, "lat-lon", columns=["широта", "долгота"], encoding="cp1251"))


def test_a_given_delimiter():
    assert_places(read(CLEAN.replace(",", "~"), delimiter="~"))


def test_gzip():
    assert_places(read(gzip.compress(CLEAN.encode())))


def test_standard_input_and_open_text(monkeypatch):
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(CLEAN.encode("utf-16"))))
    assert_places(ts.read_directions("-"))
    assert_places(ts.read_directions(io.StringIO(DEGREES)))


def test_a_magic_contribution_asks_which_table():
    text = "".join(
        f"tab delimited\t{title}\nlat\tlon\n{lat}\t{lon}\n>>>>>>>>>>\n"
        for title, (lat, lon) in zip(["locations", "sites", "samples"], PLACES, strict=True)
    )
    with pytest.raises(ts.InputError, match="`sheet` to one of locations, sites, samples"):
        read(text)
    assert_places(read(text, sheet="sites"), PLACES[1:2])


@pytest.mark.parametrize("position", [0, 1, 3])
@pytest.mark.parametrize("header", [[], ["site,lat,lon"]])
@pytest.mark.parametrize("name", ["#12", "# 12", "%a"])
def test_a_row_that_is_taken_for_a_comment_is_reported(position, header, name):
    rows = [f"a,{lat},{lon}" for lat, lon in PLACES]
    rows.insert(position, f"{name},5,6")
    with pytest.warns(UserWarning, match=rf"skipped 1 .* line {len(header) + position + 1}\)"):
        assert_places(read("\n".join(header + rows), "lat-lon"))


def test_a_quoted_first_cell_is_no_comment():
    assert_places(read('site,lat,lon\n"#12",10,20\n'), [(10, 20)])
