import runpy
from pathlib import Path

import numpy as np

import torchsphere as ts
from tests.data.checks import assert_same

SCRIPT = Path(__file__).parents[2] / "experiments" / "benchmark_reading.py"


def test_the_benchmark_writes_files_of_the_stated_size(tmp_path):
    script = runpy.run_path(str(SCRIPT))
    script["write_csv"](tmp_path / "a.csv", 7)
    script["write_npy"](tmp_path / "a.npy", 7)
    assert ts.read_directions(tmp_path / "a.csv").shape == (7, 3)
    assert_same(np.linalg.norm(np.load(tmp_path / "a.npy"), axis=1), np.ones(7))
