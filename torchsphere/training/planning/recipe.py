"""A default model with its training, in the keys of a config."""

from collections.abc import Sequence
from typing import Any, NamedTuple


class Recipe(NamedTuple):
    reason: str
    model: dict[str, Any]
    training: dict[str, Any]
    stages: Sequence[dict[str, Any]] = ()
    start: str | None = None
