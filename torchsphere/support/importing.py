"""Running a user's Python file or module, which only a config's `target` and `--import` do."""

import importlib
import runpy
import sys
from typing import Any

from torchsphere.support.errors import InputError


def names_in(place: str, asker: str) -> dict[str, Any]:
    """Return the global names of `file.py` or `package.module`, which may be in this folder."""
    sys.path.append("")
    try:
        return (
            runpy.run_path(place) if place.endswith(".py") else vars(importlib.import_module(place))
        )
    except (ImportError, SyntaxError) as error:
        raise InputError(f"{asker}: cannot import {place}: {error}") from None
    finally:
        sys.path.pop()
