"""Every model, fitted to its own draws."""

import math

import pytest
import torch
from scipy import stats

import torchsphere as ts
from experiments.fits.coverage import degrees_off, true_parameters
from torchsphere.parametric.families import FAMILIES, build_law

COUNTS_ON_THE_SPHERE = {
    **dict.fromkeys(["vmf", "cauchy", "poisson", "cardioid", "acg", "power", "watson"], 3),
    "isotropic-scaled-vmf": 4,
    **dict.fromkeys(["kent", "skew-vmf", "tangent-vmf", "bingham"], 5),
    **dict.fromkeys(["mobius-vmf", "two-axis-scaled-vmf", "scaled-vmf"], 6),
    **dict.fromkeys(["poisson-vmf", "cardioid-vmf", "vmf-vmf"], 6),
}
OFF_THE_SPHERE = ["vmf", "cauchy", "acg", "isotropic-scaled-vmf", "mobius-vmf", "scaled-vmf"]
CASES = [(model, 3) for model in COUNTS_ON_THE_SPHERE] + [
    (model, dim) for model in OFF_THE_SPHERE for dim in (2, 10)
]
CASES += [("watson", 2), ("watson", 10), ("bingham", 2), ("bingham", 4)]


def test_the_names_and_parameter_counts():
    counts = {name: family.n_parameters(3) for name, family in FAMILIES.items()}
    assert counts == {"uniform": 0, **COUNTS_ON_THE_SPHERE}


@pytest.mark.slow_if(lambda model: model in ("cardioid-vmf", "vmf-vmf", "tangent-vmf"))
@pytest.mark.slow_if(lambda dim: dim != 3)
@pytest.mark.parametrize(("model", "dim"), CASES)
def test_a_model_is_recovered_and_survives_a_file(model, dim, tmp_path):
    truth = true_parameters(model, dim)
    law = build_law(model, dim, truth, validate=True)
    points = law.sample((400,))
    result = ts.fit(points, model)

    assert result.converged
    assert result.log_likelihood == pytest.approx(float(result().log_prob(points).sum()))
    # Wilks: the maximum is above the truth, by half a χ².
    gain = result.log_likelihood - float(law.log_prob(points).sum())
    assert 0 < 2 * gain < stats.chi2.isf(1e-4, result.n_parameters)
    for name, value in truth.items():
        if value.ndim == 0:
            assert abs(result.parameters[name] - value) < 4 * result.standard_errors[name]
    assert degrees_off(result, truth["loc"]) < result.confidence_cone(0.9999)

    ts.save(result, tmp_path / "fit.safetensors")
    loaded = ts.load(tmp_path / "fit.safetensors")
    assert loaded.architecture() == result.architecture()
    torch.testing.assert_close(loaded.state_dict(), result.state_dict(), rtol=0, atol=0)
    assert torch.equal(loaded().log_prob(points), result().log_prob(points))
    assert loaded().sample((5,)).shape == (5, dim)


def test_the_uniform_law(points, tmp_path):
    ts.save(ts.fit(points, "uniform"), tmp_path / "fit.safetensors")
    result = ts.load(tmp_path / "fit.safetensors")
    assert result.log_likelihood == pytest.approx(-200 * math.log(4 * math.pi))
    assert result.aic == result.bic == -2 * result.log_likelihood
    assert result.confidence_cone() is None


@pytest.mark.parametrize("model", ["vmf", "kent", "isotropic-scaled-vmf", "mobius-vmf"])
def test_a_cluster_of_arcseconds_is_fitted_at_least_as_well_as_by_its_own_law(model):
    law = ts.VonMisesFisher(torch.tensor([0.6, 0.0, 0.8], dtype=torch.float64), 1e10)
    points = law.sample((100,))
    assert 0 < ts.fit(points, model).log_likelihood - law.log_prob(points).sum() < 12


def test_more_rows_than_the_search_reads_end_at_the_maximum_of_all():
    points = ts.VonMisesFisher(torch.eye(3, dtype=torch.float64)[0], 5.0).sample((50_000,))
    loc, concentration = stats.vonmises_fisher.fit(points.numpy())
    best = stats.vonmises_fisher(loc, concentration).logpdf(points.numpy()).sum()
    assert ts.fit(points, "vmf").log_likelihood == pytest.approx(best, abs=1e-4)
