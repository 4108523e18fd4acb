"""The error that stands for a user's mistake."""

from collections.abc import Iterable
from difflib import get_close_matches


class InputError(ValueError):
    """The `ValueError` raised for a file, config or argument that cannot be used.

    Its message names the cause, on one line.

    Example:
        >>> try:
        ...     ts.SphericalUniform(1)
        ... except ts.InputError as error:
        ...     print(error)
        dim, the length of the vectors, must be an integer ≥ 2, not 1
    """


def unknown(what: str, name: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is none of `choices`, suggesting the nearest one."""
    choices = list(choices)
    nearest = get_close_matches(str(name), choices, n=1)
    advice = f"did you mean '{nearest[0]}'?" if nearest else f"choose from {', '.join(choices)}"
    return InputError(f"unknown {what} {name!r}: {advice}")
