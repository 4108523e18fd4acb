"""What `torch.save` wrote names classes by their modules, some of which have moved since."""

import copy
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType

import pytest
import torch
from torch.distributions import Distribution
from torch.testing import assert_close

import torchsphere as ts
from torchsphere.support.moved import MOVED, current_name

FILES = sorted((Path(__file__).parents[1] / "released/pickles").glob("*.pt"))
PICKLED = {k: v for file in FILES for k, v in torch.load(file, weights_only=False).items()}


@pytest.mark.usefixtures("plain_path")
@pytest.mark.parametrize("name", PICKLED)
def test_a_released_pickle_is_whole(name, tmp_path):
    thing, context, x, log_prob = PICKLED[name]

    def law_of(thing):
        if isinstance(thing, Distribution):
            return thing
        return thing() if context is None else thing(context)

    assert_close(law_of(thing).log_prob(x), log_prob, rtol=0, atol=1e-9)
    assert law_of(thing).sample((2,)).shape == x[:2].shape
    assert repr(thing)
    if not isinstance(thing, Distribution):
        ts.save(thing, tmp_path / "model")
        assert_close(law_of(ts.load(tmp_path / "model")).log_prob(x), log_prob, rtol=0, atol=1e-9)
    if isinstance(thing, torch.nn.Module):
        contexts = None if context is None else context.expand(len(x), -1)
        assert law_of(copy.deepcopy(thing).initialize(x, contexts)).log_prob(x).isfinite().all()


@pytest.mark.parametrize("old", MOVED)
def test_an_earlier_name_gives_the_objects_of_today(old):
    earlier, today = (import_module(f"torchsphere.{name}") for name in (old, current_name(old)))
    for name, value in vars(today).items():
        if not name.startswith("__") and not isinstance(value, ModuleType):
            assert getattr(earlier, name) is value


def test_the_modules_of_the_releases_are_found():
    """The list leaves out seven private ones, which were split up and held no public name."""
    names = (FILES[0].parents[1] / "modules.txt").read_text("utf-8").split()
    assert [name for name in names if find_spec(name) is None] == []
