import os
import subprocess
import sys
from pathlib import Path

import pytest

import torchsphere as ts
from torchsphere.cli import saved

WITHOUT_TORCH = """
import sys
from torchsphere.cli import main

commands = ["train", "fit", "score", "sample", "plot", "skymap", "check"]
statuses = [main(a) for a in [["--version"], ["--help"], [], *([c, "-h"] for c in commands)]]
print(set(statuses), {"torch", "numpy", "pyarrow", "matplotlib"} & set(sys.modules))
"""


def test_help_and_version_load_nothing_heavy():
    lines = subprocess.check_output([sys.executable, "-c", WITHOUT_TORCH], text=True).splitlines()
    assert (lines[0], lines[-1]) == (f"torchsphere {ts.__version__}", "{0} set()")


@pytest.mark.parametrize("name", ["", "train", "fit", "score", "sample", "plot", "skymap", "check"])
def test_the_help_shows_no_value_after_a_flag(command, name):
    text = command(*name.split(), "--help").out
    assert "Show this message" in text
    assert "bool" not in text.lower()


def test_the_process_exits_with_the_status():
    done = subprocess.run([sys.executable, "-m", "torchsphere", "score"], capture_output=True)
    assert (done.returncode, done.stdout, done.stderr.count(b"\n")) == (2, b"", 1)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["scor"], "No such command"),
        (["score", "model"], "(see torchsphere score --help)"),
        (["score", "model", "file", "--colums", "a"], "--columns"),
        (["sample", "model", "-n", "many"], "Invalid value for '-n'"),
    ],
)
def test_wrong_usage_is_one_line(command, arguments, message):
    assert message in command(*arguments).error


def test_a_file_cannot_steer_the_terminal(command, models):
    Path("in.csv").write_text("a\x1b[31m,b\n10,20\n")
    assert "a\\x1b[31m, b" in command("score", models["fit"], "in.csv").error


@pytest.mark.parametrize(
    ("fault", "status", "message"),
    [
        (KeyboardInterrupt, 130, "interrupted"),
        (MemoryError, 1, "out of memory"),
    ],
)
def test_an_outside_fault_is_one_line(command, models, monkeypatch, fault, status, message):
    def fail(*_):
        raise fault

    monkeypatch.setattr(saved.SavedModel, "sample", fail)
    outcome = command("sample", models["fit"], "-n", 1, "-o", "out.csv")
    assert (outcome.status, outcome.error) == (status, f"error: {message}")
    assert list(Path().iterdir()) == []


@pytest.mark.slow_if(lambda name: name == "score")
@pytest.mark.parametrize("name", ["sample", "score", "--help"])
def test_piping_into_head_prints_no_error(name, models, tmp_path):
    (file := tmp_path / "in.csv").write_text("lat,lon\n10,20\n")
    more = {"sample": [models["fit"], "-n", "50000"], "score": [models["fit"], file], "--help": []}
    reader, writer = os.pipe()
    os.close(reader)
    command = [sys.executable, "-m", "torchsphere", name, *more[name]]
    done = subprocess.run(command, stdout=writer, stderr=subprocess.PIPE)
    os.close(writer)
    assert done.stderr == b""
    assert done.returncode == 141 or name == "--help"
