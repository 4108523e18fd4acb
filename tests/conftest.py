import gc
import inspect
import os
from pathlib import Path

import pytest
import torch
from hypothesis import settings

import torchsphere as ts
from torchsphere.training.planning.closed_forms import LAYERS, converged_fits

settings.register_profile("quick", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("quick")
gc.set_threshold(50_000)  # Tracing and importing make millions of objects that stay alive.


def pytest_addoption(parser):
    parser.addoption("--all-kernels", action="store_true", help="emulate every Triton kernel")
    parser.addoption("--slow", action="store_true", help="also run the tests marked slow")


@pytest.hookimpl(tryfirst=True)  # `-m slow` must see the marks that are added here.
def pytest_collection_modifyitems(config, items):
    for item in items:
        for (is_slow,) in (mark.args for mark in item.iter_markers("slow_if")):
            if is_slow(*map(item.callspec.getparam, inspect.signature(is_slow).parameters)):
                item.add_marker("slow")
    for option, marker in ("--all-kernels", "all_kernels"), ("--slow", "slow"):
        if not config.getoption(option):
            items[:] = [item for item in items if not item.get_closest_marker(marker)]


def pytest_collection_finish():
    """Every full collection of garbage would otherwise walk through all that has been imported."""
    gc.freeze()


@pytest.fixture(autouse=True)
def seeded():
    # Without a GPU, `torch.manual_seed` also records a traceback, to seed one later.
    (torch if torch.cuda.is_available() else torch.default_generator).manual_seed(0)


@pytest.fixture(autouse=True)
def validating():
    """Torch's compiler, when first used, turns validation off for the whole process."""
    torch.distributions.Distribution.set_default_validate_args(True)


@pytest.fixture
def plain_path():
    """For tests of formulas and not of kernels, each of which takes a second or more to compile."""
    with ts.set_fused(False):
        yield


@pytest.fixture(params=["cpu", "cuda"] if torch.cuda.is_available() else ["cpu"])
def device(request):
    return torch.device(request.param)


@pytest.fixture(scope="session")
def data_folder():
    """The folder of the public data sets; the test is skipped without it."""
    folder = os.environ.get("TORCHSPHERE_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("needs the public data sets: set TORCHSPHERE_DATA to their folder")
    return Path(folder)


@pytest.fixture
def one_axis_forms(monkeypatch):
    """The default then fits only the closed forms of one layer. The others take seconds."""
    monkeypatch.setattr(
        "torchsphere.training.planning.circle_and_sphere.converged_fits",
        lambda names, points: converged_fits([n for n in names if len(LAYERS[n]) == 1], points),
    )
