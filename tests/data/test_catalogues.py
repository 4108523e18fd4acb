"""The names, units and sexagesimal angles of astronomers' catalogues."""

import io

import pytest

import torchsphere as ts
from tests.data.checks import assert_places, read, vectors
from torchsphere.data.reader import read_table

pytestmark = pytest.mark.filterwarnings("error")

STARS = [(12.5125, 97.625), (-0.2525, 333.75)]
ROWS = [("06 30 30.0", "+12 30 45"), ("22 15 00.0", "-00 15 09")]


def rows(delimiter, before="", after=""):
    return "".join(before + delimiter.join(row) + after + "\n" for row in ROWS)


@pytest.mark.parametrize(
    ("header", "coordinates"),
    [
        ("RA_ICRS,DE_ICRS", "ra-dec"),
        ("RAJ2000,DEJ2000", "ra-dec"),
        ("raj2000,decj2000", "ra-dec"),
        ("_RAJ2000,_DEJ2000", "ra-dec"),
        ("RAB1950,DEB1950", "ra-dec"),
        ("RA1950,DE1950", "ra-dec"),
        ("RAJ,DECJ", "ra-dec"),
        ("RAdeg,DEdeg", "ra-dec"),
        ("RA (J2000),Dec (J2000)", "ra-dec"),
        ("ra_deg,dec_deg", "ra-dec"),
        ("GLON,GLAT", "galactic"),
        ("_Glon,_Glat", "galactic"),
        ("Galactic longitude,Galactic latitude", "galactic"),
    ],
)
def test_a_catalogues_names(header, coordinates):
    first, second = header.split(",")
    text = f"pmDE,{second},e_{first},{first},pmRA,fecha de alta\n3,-20,4,250,5,6\n"
    table = read_table(io.StringIO(text))
    assert table.coordinates == coordinates
    assert_places(table.points, [(-20, 250)])


@pytest.mark.parametrize(
    ("header", "coordinates"),
    [
        ("b,l", "galactic"),
        ("b (deg),l (deg)", "galactic"),
        ("I,D", "dec-inc"),
        ("delta,alpha", "ra-dec"),
        ("elevation,azimuth", "lat-lon"),
        ("inclination,azimuth", "dec-inc"),
    ],
)
@pytest.mark.parametrize("more", [("", ""), (",size", ",7")])
def test_short_names_get_the_right_suggestion(header, coordinates, more):
    text = f"{header}{more[0]}\n-20,250{more[1]}\n"
    with pytest.raises(ts.InputError, match=f"`coordinates` to {coordinates}$"):
        read(text)
    assert_places(read(text, coordinates), [(-20, 250)])


def test_letters_may_name_the_parts_of_a_vector():
    assert_places(read("b,l,r\n0,1,0\n"), [(0, 90)])


@pytest.mark.parametrize(
    ("text", "coordinates"),
    [
        ("GLAT,GLON\n10,20\n", "lat-lon"),
        ("trend,plunge\n20,10\n", "dec-inc"),
        ("theta,azimuth\n80,20\n", "theta-phi"),
        ("elev,az\n10,20\n", "lat-lon"),
    ],
)
def test_coordinates_overrule_a_name_with_several_meanings(text, coordinates):
    assert_places(read(text, coordinates), [(10, 20)])


@pytest.mark.parametrize("header", ["", "ra{}dec\n"])
@pytest.mark.parametrize("delimiter", [",", ", ", ";", "\t", "|", " ", "   "])
def test_spaced_sexagesimal_angles(header, delimiter):
    text = header.format(delimiter) + rows(delimiter)
    with pytest.raises(ts.InputError, match=r"hours or degrees.*`units`"):
        read(text, "ra-dec")
    assert_places(read(text, "ra-dec", units="hours"), STARS)
    assert_places(read(text, "ra-dec", units="degrees"), [(d, ra / 15) for d, ra in STARS])


@pytest.mark.parametrize(
    "text",
    [
        "lat,lon\n-00 30,20 15.0\n",
        "lat,lon\n0 30 00 S,20 15 00 E\n",
        "lat;lon\nS 00 30 00,0;E 020 15 00,0\n",
        "GLAT,GLON\n−00 30 00,20:15\n",
        "dec,inc\n20 15,-0 30\n",
    ],
)
def test_spaced_angles_elsewhere_are_degrees(text):
    assert_places(read(text), [(-0.5, 20.25)])


def test_six_columns_stay_six_if_they_are_counted_so():
    text = rows(" ", "", " 30 40")
    assert_places(read(f"h m s d dm ds GLON GLAT\n{text}"), [(40, 30)] * 2)
    assert_places(read(text, "galactic", columns=[6, 7]), [(40, 30)] * 2)


VIZIER = {
    "semicolons": '#RESOURCE=yCat\n\nHD;RAJ2000;DEJ2000\n ;"h:m:s";"d:m:s"\n--;-----;-----\n'
    + rows(";", "7;"),
    "tabs": 'RAJ2000\tDEJ2000\tFlux\n"h:m:s"\t"d:m:s"\t10-3W/m2\n---\t---\t---\n'
    + rows("\t", "", "\t1.5"),
    "bars": "RAJ|DECJ\n(hms)|(dms)\n" + rows("|"),
    "spaces": "Name RAJ2000 DEJ2000 V\n  hh:mm:ss dd:mm:ss mag\n---- ------- ------- -\n"
    + rows(" ", "a ", " 11.5"),
    "degrees": "RA_ICRS;DE_ICRS\ndeg;deg\n---;---\n097.625;+12.5125\n333.75;-00.2525\n",
    "other units": "ra;dec;V\n;;mag\n---;---;---\n97.625;12.5125;3\n333.75;-0.2525;4\n",
    "a column added": "ra;dec;by\nhms;dms;me\n---;---;me\n" + rows(";", "", ";me"),
    "in the names": "RA (hh:mm:ss),Dec (dd:mm:ss)\n" + rows(","),
}


@pytest.mark.parametrize("form", VIZIER)
def test_a_row_of_units_and_a_row_of_dashes(form):
    assert_places(read(VIZIER[form]), STARS)


def test_a_row_of_units_renames_no_column():
    text = "GLON,GLAT,r\nrad,rad,deg\n3,0,7\n"
    table = read_table(io.StringIO(text), extra=["r"])
    assert (table.coordinates, table.units, table.extra.item()) == ("galactic", "radians", 7)
    for columns in ("GLAT,GLON", "GLAT (rad),GLON (rad)"):
        assert_places(read(text, columns=columns), [(0, 171.88733853924697)])


@pytest.mark.parametrize(
    ("text", "options", "places"),
    [
        (
            "ra,dec\n09 24 38,49 21 24\n16 16 18,-00 30 11\n",
            {"units": "hours"},
            [(49.3567, 141.1583), (-0.5031, 244.075)],
        ),
        ("GLON,GLAT\ndeg,deg\n10,20\n30,25\n", {}, [(20, 10), (25, 30)]),
        (
            'Name;RAJ2000;DEJ2000\n ;"h:m:s";"d:m:s"\n----;---;---\nb;13 40 00.0;-00 30 00\n',
            {},
            [(-0.5, 205)],
        ),
    ],
)
def test_positions_in_decimal_degrees(text, options, places):
    assert read(text, **options) == pytest.approx(vectors(places), abs=2e-6)
