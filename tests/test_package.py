import subprocess
import sys

import torchsphere as ts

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
