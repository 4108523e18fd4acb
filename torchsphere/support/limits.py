"""Sizes far above real use. Past them a request is refused before anything is allocated."""

from numbers import Integral

from torchsphere.support.errors import InputError

DIM = 65_536
LAYERS = 1_000_000
BINS = 64
BLOCKS = 4_096
LOCAL_PASSES = 10_000
LOCAL_GRID = 512
STAGES = 64
SMOOTHED_ROWS = 5_000_000
FACTORS = 1_024
PASSES = 64
WIDTH = 65_536
KERNEL_CENTRES = 200_000
KERNEL_SCALES = 64
PARAMETERS = 1_000_000_000
BATCH_NUMBERS = 1_000_000_000
CONFIG_BYTES = 1_000_000
CONFIG_NODES = 20_000
CONFIG_DEPTH = 24


def require_count(name: str, value: object, least: int, most: int) -> int:
    """`value` as a Python integer, if it is any integer in the range."""
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        raise InputError(f"{name} must be a whole number from {least} to {most:,}, got {value!r}")
    return int(value)
