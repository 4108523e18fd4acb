"""The words that say what a figure shows."""


def with_points(model: str, count: int, noun: str = "data point") -> str:
    return f"{model}, and {counted(count, noun)}" if count else model


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
