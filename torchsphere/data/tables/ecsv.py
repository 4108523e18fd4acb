"""The units in the header of an ECSV file, which is YAML behind comment marks."""

from collections.abc import Sequence

import yaml

from torchsphere.support.errors import InputError


def declared_units(name: str, comments: Sequence[str]) -> dict[str, str] | None:
    """Return each column's unit, or None unless the comments are an ECSV header."""
    if not comments or not comments[0].strip().startswith("%ECSV"):
        return None
    text = "".join(line.removeprefix(" ") for line in comments[1:])
    try:
        # This loader builds only strings, lists and mappings, whatever the tags say.
        columns = yaml.load(text, yaml.BaseLoader)["datatype"]
        return {column["name"]: str(column.get("unit", "")) for column in columns}
    except (yaml.YAMLError, TypeError, KeyError):
        raise InputError(f"{name}: its ECSV header is damaged, so its units are unknown") from None
