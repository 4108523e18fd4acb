"""The error that stands for a user's mistake."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """A file, config or argument cannot be used. The message names the cause, on one line."""


def unknown(what: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is none of `choices`, suggesting the nearest one."""
    choices = list(choices)
    nearest = get_close_matches(str(name), choices, n=1)
    advice = f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(choices)}"
    return InputError(f"unknown {what} {name!r}: {advice}")
