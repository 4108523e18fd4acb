"""What `torch.save` wrote names classes by their modules, some of which have moved since."""

import copy
from pathlib import Path

import pytest
import torch
from torch.distributions import Distribution
from torch.testing import assert_close

import torchsphere as ts

PICKLED = torch.load(Path(__file__).parent / "released/pickles/models.pt", weights_only=False)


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
