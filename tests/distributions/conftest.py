import pytest
from torch.distributions import Distribution


@pytest.fixture
def unvalidated():
    Distribution.set_default_validate_args(False)
    yield
    Distribution.set_default_validate_args(True)
