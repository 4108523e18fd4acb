import subprocess
import sys
import tomllib

import torchsphere as ts
from tests.lowest_versions import PYPROJECT, lowest_pins

USE_THE_LAWS_AND_A_PLAIN_FLOW = """
import sys, torchsphere as ts
with ts.set_fused(False):
    ts.SphereFlow(3, 2)().log_prob(ts.VonMisesFisher([0.0, 0.0, 1.0], 5.0).sample())
print(*sys.modules)
"""


def test_the_core_loads_no_plotting_table_command_line_or_compiler_library():
    command = [sys.executable, "-c", USE_THE_LAWS_AND_A_PLAIN_FLOW]
    loaded = set(subprocess.check_output(command, text=True).split())
    assert "torch" in loaded
    assert not loaded & {"matplotlib", "pandas", "pyarrow", "typer", "rich", "llvmlite", "pooch"}


def test_every_public_name_loads_and_is_documented():
    for name in ts.__all__:
        assert getattr(ts, name).__doc__, name


def test_every_dependency_has_a_lower_bound_that_test_lowest_pins():
    settings = tomllib.loads(PYPROJECT.read_text("utf-8"))
    bounds = {requirement.split(",")[0] for requirement in settings["project"]["dependencies"]}
    assert bounds <= {pin.replace("==", ">=") for pin in lowest_pins(settings)}
