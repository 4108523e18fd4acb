from dataclasses import replace

import pytest
import torch

import torchsphere as ts
from torchsphere.parametric.comparison import Comparison
from torchsphere.parametric.families import FAMILIES
from torchsphere.parametric.report import System


def test_the_fits_are_ranked(points):
    fits = ts.compare(points, ["uniform", "watson", "vmf", "cauchy", "vmf"], criterion="bic")
    values = [result.bic for result in fits]
    assert len(values) == 4
    assert values == sorted(values)
    richer = replace(fits["vmf"], model="kent", log_likelihood=fits["vmf"].log_likelihood + 3)
    assert [Comparison([richer, fits["vmf"]], {}, c).best.model for c in ("aic", "bic")] == [
        "kent",
        "vmf",
    ]
    assert fits.best is fits[0] is fits["vmf"]
    assert fits["watson"].log_likelihood == ts.fit(points, "watson").log_likelihood
    assert [line.split()[0] for line in repr(fits).splitlines()[1:5]] == [r.model for r in fits]


def test_by_default_every_model_of_the_dimension_has_a_row_or_a_reason():
    points = ts.VonMisesFisher(torch.eye(2)[0], 3.0).sample((4,))
    fits = ts.compare(points, coordinates="xyz")
    names = {result.model for result in fits} | set(fits.failures)
    assert names == set(FAMILIES) - {"kent", "tangent-vmf", "watson", "bingham"}
    assert "too few points" in fits.failures["mobius-vmf"]


@pytest.mark.parametrize("error", [torch.linalg.LinAlgError, ts.InputError])
def test_one_failure_keeps_the_other_rows(points, monkeypatch, error):
    def broken(data):
        raise error("singular")

    monkeypatch.setitem(FAMILIES, "kent", replace(FAMILIES["kent"], starts=broken))
    fits = ts.compare(points, ["kent", "vmf", "uniform"])
    assert [result.model for result in fits] == ["vmf", "uniform"]
    assert "not fitted: kent" in repr(fits)
    with pytest.raises(ts.InputError, match="singular"):
        fits["kent"]
    with pytest.raises(ts.InputError, match="singular"):
        ts.compare(points, ["kent"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"models": ["vmf", "knet"]}, "did you mean 'kent'"),
        ({"models": []}, "no model"),
        ({"criterion": "dic"}, "unknown criterion"),
    ],
)
def test_bad_choices(points, options, message):
    with pytest.raises(ts.InputError, match=message):
        ts.compare(points, **options)


def test_a_right_ascension_in_hours_keeps_the_digits_of_its_cone():
    place = ts.read_directions([[100.0, 20.0]], coordinates="ra-dec")[0]
    cells = System("ra-dec", "hours").cells(place, cone=0.1)
    assert 15 * float(cells["ra"]) == pytest.approx(100, abs=0.005)
