import pytest
import torch

import torchsphere as ts
from torchsphere.fused.switch import refusals


@pytest.fixture
def interpreter():
    pytest.importorskip("triton", reason="Triton is for Linux only")
    with ts.set_fused("triton"):
        yield
    failures = dict(refusals)
    refusals.clear()
    assert not failures  # or the test compared the plain path with itself


@pytest.fixture(params=["cpu", "triton", *(["cuda"] if torch.cuda.is_available() else [])])
def backend(request):
    """The device on which to call the ops, for each kind of kernel that can run here."""
    if request.param == "triton":
        request.getfixturevalue("interpreter")
    yield torch.device("cuda" if request.param == "cuda" else "cpu")
    assert not refusals
