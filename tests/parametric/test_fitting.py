"""What `fit` takes, what it refuses, and what it says about a doubtful maximum."""

import numpy as np
import pandas as pd
import pytest
import torch

import torchsphere as ts
from torchsphere.data.coordinates import from_vectors
from torchsphere.parametric import ascent, search


def test_tensors_arrays_frames_and_files_give_one_fit(points, tmp_path):
    angles = from_vectors(points.numpy(), "dec-inc")
    frame = pd.DataFrame({"site": "a", "dec": angles[:, 0], "inc": angles[:, 1]})
    frame.to_csv(tmp_path / "sites.csv", index=False)
    expected = ts.fit(points, "vmf")
    sources = [points.numpy()[::-1], points.tolist(), frame, tmp_path / "sites.csv"]
    sources += [points.float(), points.clone().requires_grad_()]
    results = [ts.fit(source, "vmf") for source in sources]
    for result in [*results, ts.fit(angles, "vmf", coordinates="dec-inc")]:
        torch.testing.assert_close(result.parameters, expected.parameters, rtol=1e-6, atol=1e-6)


def test_a_fit_is_repeatable_in_any_grad_mode_and_draws_no_random_numbers(points):
    state = torch.get_rng_state()
    first = ts.fit(points, "mobius-vmf")
    assert torch.equal(torch.get_rng_state(), state)
    torch.manual_seed(5)
    with torch.inference_mode():
        second = ts.fit(points.clone(), "mobius-vmf")
    torch.testing.assert_close(first.state_dict(), second.state_dict(), rtol=0, atol=0)


@pytest.mark.parametrize("model", ["vmf", "kent", "cauchy"])
def test_a_weight_counts_as_repeated_rows(points, model):
    counts = torch.randint(0, 4, (len(points),))
    weighted = ts.fit(points, model, weights=counts)
    repeated = ts.fit(points.repeat_interleave(counts, 0), model)
    assert weighted.bic == pytest.approx(repeated.bic, abs=1e-4)
    torch.testing.assert_close(
        weighted.standard_errors, repeated.standard_errors, rtol=5e-3, atol=1e-5
    )


def test_weights_stay_with_their_rows_when_one_is_missing(points):
    frame = pd.DataFrame(points.numpy().copy(), columns=list("xyz")).assign(n=np.arange(200.0) + 1)
    frame.loc[0, "x"] = np.nan
    expected = ts.fit(points[1:], "vmf", weights=frame.n[1:]).log_likelihood
    for weights in "n", frame.n:
        with pytest.warns(UserWarning, match="1 of 200 rows"):
            assert ts.fit(frame, "vmf", weights=weights).log_likelihood == pytest.approx(expected)


def test_equal_shares_count_as_their_rows(points):
    result, plain = ts.fit(points, "vmf", weights=np.full(200, 1 / 200)), ts.fit(points, "vmf")
    assert (result.bic, result.alpha95) == pytest.approx((plain.bic, plain.alpha95))
    assert "taken as relative" in result.notes[0]
    assert plain.notes == []


@pytest.mark.parametrize("model", ["vmf", "kent", "skew-vmf"])
def test_one_row_with_nearly_all_the_weight(points, model):
    points = torch.cat([points, points, points])
    weights = torch.ones(600, dtype=torch.float64).index_fill(0, torch.tensor(0), 1e7)
    mean = weights @ points / weights.sum()
    law = ts.VonMisesFisher(mean / mean.norm(), 1 / (1 - mean.norm()))
    assert (
        ts.fit(points, model, weights=weights).log_likelihood > weights @ law.log_prob(points) - 1
    )


@pytest.mark.slow_if(lambda model: model != "kent")
@pytest.mark.parametrize("model", ["kent", "skew-vmf"])
def test_one_row_repeated_until_the_others_are_rare(points, model):
    points = torch.cat([points[:1].expand(5000, 3), points[1:9]])
    assert ts.fit(points, model).log_likelihood > ts.fit(points, "vmf").log_likelihood


@pytest.mark.parametrize(
    ("weights", "message"),
    [
        ([1.0] * 199, "expected 200 weights"),
        ([1.0] * 199 + [-1.0], "weight 200 of 200 is -1"),
        ([np.nan] * 200, "finite"),
        ([0.0] * 200, "add up to 0"),
        (["a"] * 200, "must be numbers"),
    ],
)
def test_bad_weights(points, weights, message):
    with pytest.raises(ts.InputError, match=message):
        ts.fit(points, "vmf", weights=weights)


@pytest.mark.parametrize(
    ("rows", "model", "message"),
    [
        ([0], "vmf", "single direction"),
        ([0] * 30, "vmf", "all 30 points are identical"),
        ([0, 1, 2, 3], "kent", "kent needs at least 6 distinct ones in dim 3, and there are 4"),
        ([0, 1, 2] * 20, "mobius-vmf", "at least 7 distinct ones in dim 3, and there are 3"),
        ([0, 1, 2], "mobius", "did you mean 'mobius-vmf'"),
    ],
)
def test_what_cannot_be_fitted(points, rows, model, message):
    with pytest.raises(ts.InputError, match=message):
        ts.fit(points[rows], model)


@pytest.mark.parametrize(
    ("model", "dim", "message"),
    [
        ("kent", 4, "kent exists only in dim 3, not in dim 4"),
        ("tangent-vmf", 2, "only in dim 3 and above, not in dim 2"),
        ("scaled-vmf", 100, "5,050 parameters in dim 100"),
    ],
)
def test_a_model_in_the_wrong_dimension(model, dim, message):
    with pytest.raises(ts.InputError, match=message):
        ts.fit(ts.SphericalUniform(dim).sample((30,)), model, coordinates="xyz")


def test_a_parameter_at_the_end_of_its_range_has_no_standard_error(points):
    result = ts.fit(points, "cardioid")
    assert result.converged
    assert result.parameters["gamma"] == pytest.approx(1, abs=1e-6)
    assert result.boundary == ("gamma",)
    assert set(result.standard_errors) == {"loc"}
    assert "boundary" in result.notes[0]


def test_points_without_a_mean_direction_have_no_cone():
    result = ts.fit(torch.cat([torch.eye(3), -torch.eye(3)]), "vmf")
    assert result.log_likelihood == pytest.approx(-6 * np.log(4 * np.pi), abs=1e-4)
    assert "loc" in result.boundary
    assert result.confidence_cone() is None


def test_a_likelihood_without_a_maximum_is_flagged(points):
    # With most of the points on one spot, the Cauchy likelihood grows without bound as ρ → 1.
    result = ts.fit(torch.cat([points[:1].expand(40, 3), points[1:11]]), "cauchy")
    assert "rho" in result.boundary or not result.converged
    assert result.notes


def test_a_search_cut_short_says_so(points, monkeypatch):
    finished = ts.fit(points, "cauchy")
    monkeypatch.setattr(search, "_STAGES", ())
    monkeypatch.setattr(ascent, "_NEWTON_ROUNDS", 1)
    result = ts.fit(points, "cauchy")
    assert result.log_likelihood < finished.log_likelihood
    assert not result.converged
    assert "did not converge" in result.notes[0]
    assert "converged=False" in repr(result)
