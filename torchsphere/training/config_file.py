"""Reading a config from YAML, with `key=value` overrides."""

import copy
import re
from collections.abc import Mapping, Sequence
from importlib.resources import files
from os import PathLike
from pathlib import Path
from typing import Any

import yaml

from torchsphere.data.decoding import decode_text
from torchsphere.support import limits
from torchsphere.support.errors import InputError
from torchsphere.support.schema import validated
from torchsphere.training.config import Config

_TYPED_BY_WORD_PROCESSORS = str.maketrans({"\N{MINUS SIGN}": "-", "\N{NO-BREAK SPACE}": " "})
# A comment in an unknown code page can decode to these, which YAML refuses or takes for a new line.
_CONTROLS = dict.fromkeys(range(0x7F, 0xA0), "\N{REPLACEMENT CHARACTER}")
_ALTERNATIVES = {"data.path": "dataset", "data.dataset": "path"}


class _Loader(yaml.SafeLoader):
    """Safe YAML in which `1e-3` is a number, `010` is ten, and a key cannot be given twice."""

    def construct_mapping(self, node: yaml.MappingNode, deep: bool = False) -> dict[Any, Any]:
        seen = set()
        for key, _ in node.value:
            if isinstance(key, yaml.ScalarNode):
                if key.value in seen:
                    problem = f"the key {key.value!r} is given twice"
                    raise yaml.MarkedYAMLError(problem=problem, problem_mark=key.start_mark)
                seen.add(key.value)
        return super().construct_mapping(node, deep)

    def construct_decimal(self, node: yaml.ScalarNode) -> int:
        digits = node.value.replace("_", "")
        return int(digits) if digits.lstrip("+-").isdigit() else self.construct_yaml_int(node)

    def construct_text(self, node: yaml.ScalarNode) -> str:
        return node.value


_Loader.add_constructor("tag:yaml.org,2002:int", _Loader.construct_decimal)
_Loader.add_constructor("tag:yaml.org,2002:timestamp", _Loader.construct_text)
_Loader.add_implicit_resolver(
    "tag:yaml.org,2002:float", re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+$"), "-+.0123456789"
)


def read_config(
    source: str | PathLike[str] | Mapping[str, Any], overrides: Sequence[str] = ()
) -> Config:
    """From a file, the name `starter`, or a mapping."""
    if isinstance(source, Mapping):
        origin, name, values = "config", "run", copy.deepcopy(dict(source))
    else:
        origin, name = str(source), Path(source).stem
        values = _parse(_read_text(Path(source)), origin)
        if not isinstance(values, dict):
            raise InputError(f"{origin} is not a config: expected lines of the form key: value")
    for override in overrides:
        _override(values, override)
    # A section whose keys are all commented out reads as null.
    values = {k: v for k, v in values.items() if v is not None or k not in Config.model_fields}
    values.setdefault("output", f"runs/{name}")
    config = validated(Config, values, origin)
    if config.data is not None and (config.data.dataset is None) == (config.data.path is None):
        raise InputError(f"{origin}: data: give either dataset or path")
    return config


def _read_text(path: Path) -> str:
    if str(path) == "starter" and not path.is_file():
        return files("torchsphere.training").joinpath("starter.yaml").read_text("utf-8")
    with path.open("rb") as file:
        content = file.read(limits.CONFIG_BYTES + 1)
    if len(content) > limits.CONFIG_BYTES:
        raise InputError(f"{path} is larger than a config may be, {limits.CONFIG_BYTES:,} bytes")
    return decode_text(content, str(path))


def _parse(text: str, origin: str) -> Any:
    text = text.translate(_TYPED_BY_WORD_PROCESSORS).translate(_CONTROLS)
    try:
        _require_modest_size(text)
        return yaml.load(text, _Loader)
    except yaml.MarkedYAMLError as error:
        line = f", line {error.problem_mark.line + 1}" if error.problem_mark else ""
        advice = "; indent with spaces, not tabs" if "'\\t'" in str(error.problem) else ""
        raise InputError(f"{origin}{line}: {error.problem}{advice}") from None
    except (yaml.YAMLError, ValueError) as error:
        raise InputError(f"{origin}: {' '.join(str(error).split())}") from None


def _require_modest_size(text: str) -> None:
    """Measure the document as it will be once aliases are expanded, without building it."""
    nodes = 0
    anchors: dict[str | None, tuple[int, int]] = {}  # the nodes and the depth under each
    open_nodes: list[list[Any]] = []  # anchor, nodes before it, depth under it so far
    for event in yaml.parse(text, _Loader):
        depth = 0
        if isinstance(event, yaml.CollectionStartEvent):
            open_nodes.append([event.anchor, nodes, 0])
            nodes += 1
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, before, depth = open_nodes.pop()
            depth += 1
            anchors[anchor] = (nodes - before, depth)
        elif isinstance(event, yaml.AliasEvent):
            if any(event.anchor == node[0] for node in open_nodes):
                raise InputError(f"the alias *{event.anchor} contains itself")
            size, depth = anchors.get(event.anchor, (1, 0))
            nodes += size
        elif isinstance(event, yaml.ScalarEvent):
            nodes += 1
        if open_nodes:
            open_nodes[-1][2] = max(open_nodes[-1][2], depth)
        if nodes > limits.CONFIG_NODES:
            raise InputError(f"more than {limits.CONFIG_NODES:,} values once aliases are expanded")
        if len(open_nodes) + depth > limits.CONFIG_DEPTH:
            raise InputError(f"nested more than {limits.CONFIG_DEPTH} deep")


def _override(values: dict[str, Any], override: str) -> None:
    key, equals, text = override.partition("=")
    if not (key and equals):
        raise InputError(f"expected key=value, as in training.steps=500, got {override!r}")
    *sections, last = key.split(".")
    for name in sections:
        section = values.get(name)
        # A copy, since an alias may share this section with another.
        values[name] = dict(section) if isinstance(section, dict) else {}
        values = values[name]
    is_path = key in ("output", "data.path")
    values[last] = text if is_path else _parse(text, key)
    if key in _ALTERNATIVES:
        values.pop(_ALTERNATIVES[key], None)
