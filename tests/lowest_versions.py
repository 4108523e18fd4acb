"""Prints each lower bound of pyproject.toml as a pin, for `make test-lowest`."""

import re
import tomllib
from pathlib import Path

PYPROJECT = Path(__file__).parents[1] / "pyproject.toml"
_LOWER_BOUND = re.compile(r"([\w.-]+)[^;]*?[>~]=\s*([\w.]+)")


def lowest_pins(settings: dict) -> list[str]:
    project = settings["project"]
    groups = [
        settings["build-system"]["requires"],
        project["dependencies"],
        *project["optional-dependencies"].values(),
    ]
    bounds = [_LOWER_BOUND.match(requirement) for group in groups for requirement in group]
    return [f"{bound[1]}=={bound[2]}" for bound in bounds if bound]


if __name__ == "__main__":
    print(*lowest_pins(tomllib.loads(PYPROJECT.read_text("utf-8"))), sep="\n")
