import pytest


@pytest.fixture
def config(tmp_path):
    """A run of a second or less."""
    return {
        "output": str(tmp_path / "run"),
        "figures": False,
        "data": {"dataset": "simulated"},
        "model": {"layers": 4},
        "training": {"steps": 60, "batch_size": 128, "validate_every": 20},
    }
