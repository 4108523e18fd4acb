"""Choosing rows, grouping them, and keeping MagIC's frames and components apart."""

import io

import numpy as np
import pandas as pd
import pytest

import torchsphere as ts
from tests.data.checks import assert_places, read, vectors
from torchsphere.data.options import ReadOptions
from torchsphere.data.reader import read_table
from torchsphere.data.rows import open_rows
from torchsphere.data.tables import delimited

pytestmark = pytest.mark.filterwarnings("error")

SITES = "site,level,good,lat,lon\nb,1.0,TRUE,10,20\na,2,false,30,40\nb,2,true,50,60\n,1,,70,80\n"
PLACES = np.array([(10, 20), (30, 40), (50, 60), (70, 80)])
MAGIC = (
    "tab\tsites\nsite\tdir_dec\tdir_inc\t{}\n"
    "p\t340\t55\t0\nq\t344\t57\t0.0\np\t320\t15\t100\nq\t324\t17\t100\n"
)


@pytest.mark.parametrize(
    ("where", "rows"),
    [
        ("site=b", [0, 2]),
        (["SITE = b", "level=2"], [2]),
        (["site=a", "site=b"], [0, 1, 2]),
        ("site=", [3]),
        ("lat=30", [1]),
        ({"level": 1}, [0, 3]),
        ({"level": 2.0, "site": ["a", "b"]}, [1, 2]),
        ({"good": True}, [0, 2]),
        ({}, [0, 1, 2, 3]),
    ],
)
def test_where_keeps_the_rows_that_match(where, rows):
    assert_places(read(SITES, where=where), PLACES[rows])
    assert_places(ts.read_directions(pd.read_csv(io.StringIO(SITES)), where=where), PLACES[rows])


@pytest.mark.parametrize(
    ("where", "message"),
    [
        ("site", "should be COLUMN=VALUE"),
        ({"site": []}, "gives no value for site"),
        ("sites=a", "did you mean 'site'"),
        (["site=a", "site=c"], "asks for site=c, but that column has 'b', 'a', ''"),
        (["site=a", "level=1"], "no row meets all the conditions"),
    ],
)
def test_a_wrong_condition_is_named(where, message):
    with pytest.raises(ts.InputError, match=message):
        read(SITES, where=where)


def test_other_rows_may_be_faulty_or_incomplete():
    text = "site,lat,lon\na,oops,20\nb,10,20\na,95,20\na,,\n"
    table = read_table(io.StringIO(text), ReadOptions(where="site=b"))
    assert_places(table.points, [(10, 20)])
    assert table.present.tolist() == [False, True, False, False]


def test_a_mapped_file_is_filtered(tmp_path):
    np.save(tmp_path / "a.npy", np.column_stack([[1, 0, 0, 1], vectors(PLACES)]))
    rows = open_rows(tmp_path / "a.npy", ReadOptions(where="0=1"))
    assert len(rows) == 2
    assert_places(rows.take(np.array([1, 0]))[0], PLACES[[3, 0]])


def test_groups_come_in_the_order_of_the_file():
    with pytest.warns(UserWarning, match="1 of 5 rows"):
        table = read_table(io.StringIO(SITES.replace("\na,", "\nc,1,,,\na,")), by="site")
    groups = [(label, rows.tolist()) for label, rows in table.groups().items()]
    assert groups == [("b", [0, 2]), ("a", [1]), ("", [3])]


@pytest.mark.parametrize("block", [3, 1000])
@pytest.mark.parametrize("name", ["dir_tilt_correction", "dir_comp_name", "site_comp_name"])
def test_magic_rows_of_different_kinds_are_not_pooled_unasked(name, block, monkeypatch):
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", block)
    text = MAGIC.format(name)
    for by in (None, "site"):
        with pytest.raises(ts.InputError, match=f"{name} is '0', '100'. Choose with `where`"):
            read_table(io.StringIO(text), by=by)
    assert_places(read(text, where=f"{name}=0"), [(55, 340), (57, 344)])
    assert_places(read(text, where={name: 100}), [(15, 320), (17, 324)])
    assert len(read(text, where={name: [0, 100]})) == 4
    assert list(read_table(io.StringIO(text), by=name).groups()) == ["0", "100"]


def test_a_row_without_a_direction_has_no_frame():
    with pytest.warns(UserWarning, match="1 of 2 rows"):
        assert_places(read("dir_dec,dir_inc,dir_tilt_correction\n340,55,0\n,,-1\n"), [(55, 340)])


def test_each_group_may_have_its_own_component():
    text = "site,dir_dec,dir_inc,dir_comp_name\np,340,55,A\nq,344,57,B\n"
    assert list(read_table(io.StringIO(text), by="site").groups()) == ["p", "q"]


def test_a_pole_has_a_frame_but_a_place_has_none():
    text = "lat,lon,dir_tilt_correction\n10,20,0\n10,20,100\n"
    assert len(read(text)) == 2
    with pytest.raises(ts.InputError, match="different frames"):
        read(text.replace("l", "vgp_l", 2))


def test_a_respelled_magic_header_still_keeps_frames_apart():
    with pytest.raises(ts.InputError, match="Dir Tilt Correction"):
        read("Dir Dec,Dir Inc,Dir Tilt Correction\n10,60,0\n10,20,100\n")


@pytest.mark.parametrize("label", ["Total", "mean:", "Grand total"])
def test_a_row_that_sums_up_the_others_is_pointed_out(label):
    text = f"site,lat,lon\nMeander,10,20\n{label},10,20\n"
    with pytest.warns(UserWarning, match=f"line 3 is read as data, but its label is '{label}'"):
        assert len(read(text)) == 2
