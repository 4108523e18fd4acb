"""The words that say what a figure shows."""


def describe(model: str, dim: int, points: str | None) -> str:
    """The title of a figure of this `model` and these `points`."""
    shown = f"Density of the {model}" if dim <= 3 else f"Draws from the {model}"
    return f"{shown}, and {points}" if points else shown


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
