"""Other people's files, against NumPy's and pandas's reading of them."""

import numpy as np
import pandas as pd
import pytest

import torchsphere as ts
from tests.data.checks import assert_places

pytestmark = pytest.mark.filterwarnings("error")


def test_ardo(data_folder):
    path = data_folder / "samples" / "ardo.csv"
    points = ts.read_directions(path)
    assert len(points) == 239
    assert_places(points, pd.read_csv(path)[["inc", "dec"]])


@pytest.mark.parametrize(("name", "rows"), [("fishrot.out", 10), ("gokent_example.txt", 20)])
def test_two_unnamed_columns(data_folder, name, rows):
    path = data_folder / "samples" / name
    with pytest.raises(ts.InputError, match="two unnamed columns"):
        ts.read_directions(path)
    points = ts.read_directions(path, "dec-inc")
    assert len(points) == rows
    assert_places(points, np.loadtxt(path)[:, ::-1])


def test_three_columns_that_are_no_vector(data_folder):
    path = data_folder / "samples" / "find_EI_example.dat"
    with pytest.raises(ts.InputError, match=r"not a unit vector.*`coordinates`"):
        ts.read_directions(path)
    with pytest.warns(UserWarning, match="dec-inc is read from 0, 1"):
        points = ts.read_directions(path, "dec-inc")
    assert len(points) == 96
    assert_places(points, np.loadtxt(path)[:, [1, 0]])


def test_a_magic_table(data_folder):
    path = data_folder / "samples" / "sites.txt"
    frame = pd.read_csv(path, sep="\t", skiprows=1)
    with pytest.raises(ts.InputError, match=r"several directions.*lat, lon.*dir_dec, dir_inc"):
        ts.read_directions(path)
    with pytest.warns(UserWarning, match="124 of 388 rows have missing values"):
        points = ts.read_directions(path, "dec-inc")
    assert len(points) == 264
    assert_places(points, frame[["dir_inc", "dir_dec"]].dropna())
