"""Reading the short ways to write a stack or a mixture: `"vmf"`, `("vmf", 3)`, `{"vmf": 3}`."""

from collections.abc import Collection, Mapping

from torchsphere import limits
from torchsphere.errors import InputError, unknown

Block = str | tuple[str, int] | Mapping[str, int]


def read_block(block: object, what: str, choices: Collection[str]) -> tuple[str, int]:
    """The name and the count."""
    if isinstance(block, Mapping) and len(block) == 1:
        (block,) = block.items()
    pair = (block, 1) if isinstance(block, str) else block
    if not (isinstance(pair, tuple | list) and len(pair) == 2 and isinstance(pair[0], str)):
        raise InputError(f"a {what} is a name, or a name with a count; got {block!r}")
    name, count = pair
    if name not in choices:
        raise unknown(what, name, choices)
    return name, limits.require_count(f"the count of {name!r}", count, 1, limits.LAYERS)
