import pytest

from torchsphere.training.likelihood import Likelihood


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


@pytest.fixture
def at_step(monkeypatch):
    """Pass the loss and a gradient of the given steps through a function."""
    original = Likelihood.backpropagate

    def install(steps, change):
        def backpropagate(self, step):
            loss = original(self, step)
            return change(loss, next(self.parameters()).grad) if step in steps else loss

        monkeypatch.setattr(Likelihood, "backpropagate", backpropagate)

    return install


@pytest.fixture
def few_held_out(monkeypatch):
    """Cross-validation on fewer points, which is as fair and quicker."""
    monkeypatch.setattr("torchsphere.training.planning.smoothing_choice._HELD_OUT", 400)
