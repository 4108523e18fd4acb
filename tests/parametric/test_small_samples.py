"""Fisher's statistics, cones that cover, and what is recommended."""

import math
from dataclasses import replace

import numpy as np
import pytest
import torch
from scipy import optimize, special, stats

import torchsphere as ts
from experiments.fits.small_samples import POLE, cone_coverage, fisher_coverage, recommendations
from torchsphere.data.coordinates import to_vectors
from torchsphere.parametric.comparison import SEVERAL_CLUSTERS, UNIFORM, Comparison
from torchsphere.parametric.result import ROUGH_CONE, TWO_MODES

EIGHT = [(326, -7), (328, -5), (324, -9), (327, -10), (323, -6), (329, -8), (325, -4), (326, -8)]


def degrees(a, b):
    return math.degrees((a @ b).clamp(-1, 1).acos())


def cluster(n, kappa=30.0, loc=POLE):
    return ts.VonMisesFisher(loc, kappa).sample((n,))


@pytest.mark.parametrize("n", [5, 30])
def test_fishers_cone_covers(n):
    assert 0.93 < fisher_coverage(30, n, 2000) < 0.97


def test_the_cone_of_vmf_is_fishers():
    fits = ts.compare(cluster(5), ["vmf"])
    assert fits["vmf"].alpha95 == pytest.approx(fits.fisher.alpha95, rel=1e-8)


def test_the_cone_on_a_short_arc_is_students():
    angles = np.array([0.01, -0.02, 0.015, 0.0, 0.03])
    fit = ts.fit(angles, "vmf", coordinates="angle", units="radians")
    assert math.radians(fit.alpha95) == pytest.approx(
        stats.t.ppf(0.975, 4) * stats.sem(angles), rel=1e-3
    )


@pytest.mark.slow
def test_the_cone_on_the_circle_covers_at_five_rows():
    printed, hits = cone_coverage("vmf", 2, 5, 300, 30)
    assert printed == 300
    assert stats.binomtest(hits, printed, 0.95).pvalue > 0.01


def test_a_cone_that_may_not_cover_is_withheld_and_flagged():
    fit = ts.fit(cluster(10), "cauchy")
    assert fit.alpha95 is None
    assert fit.confidence_cone() > 0
    assert ROUGH_CONE in fit.notes


def test_aicc():
    fit = ts.fit(cluster(10), "vmf")
    assert fit.aicc == pytest.approx(fit.aic + 2 * 3 * 4 / 6)
    assert ts.fit(cluster(4), "vmf").aicc == math.inf


@pytest.mark.slow
def test_vmf_is_recommended_for_its_own_samples():
    assert recommendations(5, 20)["vmf"] >= 16
    assert recommendations(10, 5)["vmf"] >= 4


@pytest.mark.parametrize("moved", ["mobius-vmf", pytest.param("vmf-vmf", marks=pytest.mark.slow)])
def test_eight_tight_directions_are_placed_where_they_are(moved):
    points = torch.from_numpy(to_vectors(EIGHT, "dec-inc"))
    fits = ts.compare(points, ["vmf", "power", moved, "skew-vmf"])
    assert fits.recommended.model == "vmf"
    assert all(degrees(fit.direction, fits.fisher.mean) < 1 for fit in fits)


def test_the_direction_is_the_mean_of_the_law_and_not_of_its_base():
    truth = ts.MobiusVonMisesFisher(POLE, 20.0, POLE.roll(1) * 0.6)
    fit = ts.fit(truth.sample((200,)), "mobius-vmf")
    mean = fit().sample((50_000,)).mean(0)
    assert degrees(fit.direction, mean / mean.norm()) < 0.2
    assert degrees(fit.direction, fit.parameters["loc"]) > 10


def test_an_axis_on_the_circle_points_to_the_data():
    points = torch.from_numpy(to_vectors([[350], [10], [5], [355], [20]], "bearing"))
    assert ts.fit(points, "acg", coordinates="xyz").direction[0] > 0.99


def test_a_near_tie_goes_to_the_simpler_and_nothing_to_the_unconverged():
    points = cluster(100)
    plain, oval = ts.fit(points, "vmf"), ts.fit(points, "kent")

    def recommended(gain, converged=True):
        rival = replace(oval, log_likelihood=plain.log_likelihood + gain, converged=converged)
        fits = Comparison([plain, rival], {}, "aic")
        assert fits.best is rival
        return fits.recommended.model

    assert [recommended(3), recommended(10), recommended(10, False)] == ["vmf", "kent", "vmf"]


@pytest.mark.parametrize(
    ("name", "law"), [("ardo", "mobius-vmf"), ("comets", "isotropic-scaled-vmf")]
)
def test_the_papers_data_still_call_for_a_transport(data_folder, name, law):
    assert ts.compare(ts.datasets.load(name), ["vmf", "cauchy", law]).recommended.model == law


def test_two_modes_of_kent_are_pointed_out():
    fit = ts.fit(ts.Kent(POLE, 10.0, 12.0, POLE.roll(1)).sample((100,)), "kent")
    assert TWO_MODES in fit.notes
    assert TWO_MODES not in ts.fit(cluster(100), "kent").notes


def test_the_notes_tell_none_one_and_several_clusters_apart():
    even = [ts.compare(x, ["uniform", "vmf"]) for x in ts.SphericalUniform(3).sample((4, 30))]
    called = [(fits.notes, fits.recommended.model) == ([UNIFORM], "uniform") for fits in even]
    assert any(called)
    assert called == [fits.uniformity_p >= 0.05 for fits in even]
    assert ts.compare(cluster(60), ["vmf"]).notes == []
    two = torch.cat([cluster(30), cluster(30, loc=POLE.roll(1))])
    assert ts.compare(two, ["vmf"]).notes == [SEVERAL_CLUSTERS]


def test_axes_do_not_depend_on_their_signs():
    points = cluster(40)
    signs = torch.randint(2, (40, 1)) * 2 - 1
    first, second = (ts.compare(x, axial=True) for x in (points, points * signs))
    assert {fit.model for fit in first} == {"uniform", "acg", "watson", "bingham"}
    assert [fit.aic for fit in first] == pytest.approx([fit.aic for fit in second])
    expected = np.linalg.eigvalsh(points.T @ points / 40)[::-1]
    assert second.orientation.eigenvalues.tolist() == pytest.approx(expected)
    with pytest.raises(ts.InputError, match="vmf tells x from −x"):
        ts.fit(points, "vmf", axial=True)


def test_vmf_in_dim_3072():
    points = cluster(50, 20_000.0, torch.eye(1, 3072, dtype=torch.float64)[0])
    length = float(points.mean(0).norm())
    root = optimize.brentq(lambda k: special.ive(1536, k) / special.ive(1535, k) - length, 1e4, 4e4)
    fit = ts.fit(points, "vmf")
    assert float(fit.parameters["concentration"]) == pytest.approx(root, rel=1e-8)
    assert degrees(fit.direction, points.mean(0) / length) < 1e-5
