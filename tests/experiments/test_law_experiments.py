import pytest

from experiments.fits import accuracy
from experiments.heads import pyro_mean_direction
from experiments.speed import benchmark_laws


def assert_accurate(errors):
    assert errors.log_prob < 1e-10
    assert errors.cdf < 1e-9
    assert errors.round_trip < 1e-9
    assert errors.float32 < 4
    assert errors.not_finite == 0


@pytest.mark.slow_if(lambda dim: dim == 2)
@pytest.mark.parametrize("name", accuracy.FAMILIES)
@pytest.mark.parametrize("dim", [2, 3, 4096])
def test_accuracy_at_both_ends_of_the_range(name, dim):
    family = accuracy.FAMILIES[name]
    for value in (family.parameters[0], family.parameters[-1]):
        assert_accurate(accuracy.measure(family, dim, value))


@pytest.mark.slow
def test_accuracy_table(capsys):
    assert_accurate(accuracy.main(dims=[768], names=["von Mises–Fisher"]))
    assert "| 768 |" in capsys.readouterr().out


@pytest.mark.slow
def test_benchmark_runs(capsys):
    benchmark_laws.main(size=100, repeats=1, rivals=False, dims=[3])
    assert capsys.readouterr().out.count("SciPy") == 4


def test_memory_is_linear_in_dim():
    small, large = (benchmark_laws.allocated_bytes(dim, size=4) for dim in (1024, 8192))
    assert 4 * small < large < 8.1 * small


@pytest.mark.slow
def test_pyro_posteriors_agree_with_the_exact_one(tmp_path):
    found = pyro_mean_direction.main(steps=150, draws=200, figure=tmp_path / "figure.png")
    spread = found["exact"].spread
    assert found["AutoDelta"].offset < 0.05 * spread
    for name in ("AutoNormal", "NUTS"):
        assert found[name].offset < 0.25 * spread
        assert found[name].spread == pytest.approx(spread, rel=0.2)
    assert (tmp_path / "figure.png").stat().st_size > 0
