"""The experiments run, at tiny sizes."""

import pytest
from matplotlib.image import imread

from experiments.fits import coverage, mean_coverage, paper, small_samples
from experiments.speed import benchmark_fit


def table_rows(text):
    lines = [line.strip("| ") for line in text.splitlines() if line.startswith("| ")]
    return [line.split(" | ") for line in lines]


@pytest.mark.slow
@pytest.mark.usefixtures("data_folder")
def test_paper(tmp_path, capsys):
    paper.main(tmp_path, dpi=30)
    rows = table_rows(capsys.readouterr().out)
    assert len(rows) == 2 + 7 + 4
    assert ["Möbius–von Mises–Fisher", "6", "63.081", "−114.2", "−93.3"] in rows
    for name in "shapes", "ardo", "comets":
        assert imread(tmp_path / f"paper_{name}.png")[..., :3].std() > 0.05


@pytest.mark.slow
def test_coverage(capsys):
    coverage.main(dims=[2, 10], models=["vmf"], n=100, repeats=10)
    rows = table_rows(capsys.readouterr().out)[1:]
    expected = [[dim, name] for dim in ("2", "10") for name in ("loc", "concentration")]
    assert [row[1:3] for row in rows] == expected
    assert all(int(row[-1].removesuffix(" %")) >= 70 for row in rows)


@pytest.mark.usefixtures("data_folder")
@pytest.mark.slow
def test_benchmark(capsys):
    benchmark_fit.main(sizes=[50, 100], models=["vmf"], ardo_models=["vmf"])
    rows = table_rows(capsys.readouterr().out)
    assert [row[0] for row in rows[1:]] == ["vmf", "together", "rows", "50", "100"]


@pytest.mark.slow
def test_mean_coverage(capsys):
    mean_coverage.main(["ellipse"], effort=0.01)
    rows = table_rows(capsys.readouterr().out)[1:]
    assert [float(row[-1]) > 75 for row in rows] == [True] * 9


@pytest.mark.slow
def test_small_samples(capsys):
    small_samples.main(["fisher", "notes"], effort=0.02)
    rows = table_rows(capsys.readouterr().out)
    assert all(float(cell) > 85 for row in rows[1:5] for cell in row[1:])
    assert ["two, 90° apart", "100", "0", "100"] in rows
