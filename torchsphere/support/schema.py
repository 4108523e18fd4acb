"""Validated plain data, with errors that name the key."""

from collections.abc import Mapping
from typing import Any

from pydantic import (
    BaseModel,
    BeforeValidator,
    ConfigDict,
    TypeAdapter,
    ValidationError,
    model_validator,
)

from torchsphere.support.errors import InputError, unknown


class Section(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _known_keys(cls, values: Any) -> Any:
        if isinstance(values, Mapping):
            for key, value in values.items():
                if key not in cls.model_fields:
                    raise unknown("key", key, cls.model_fields)
                if isinstance(value, bool) and cls.model_fields[key].annotation in (int, float):
                    raise InputError(f"{key} should be a number, got {str(value).lower()}")
        return values


def one_of(*choices: str) -> BeforeValidator:
    """For a `Literal` field: suggest the nearest choice."""

    def check(value: object) -> object:
        if value not in choices:
            raise unknown("value", value, choices)
        return value

    return BeforeValidator(check)


def validated(schema: Any, values: object, origin: str) -> Any:
    """`values` as an instance of the type `schema`."""
    try:
        return TypeAdapter(schema).validate_python(values)
    except ValidationError as error:
        first = error.errors()[0]
        # Parts in angle brackets are the tags of unions, which the user did not write.
        key = ".".join(str(part) for part in first["loc"] if not str(part).startswith("<"))
        if first["type"] == "value_error":
            cause = str(first["ctx"]["error"])
        elif first["type"] == "missing":
            cause = "is required"
        elif first["type"] == "model_type":
            cause = f"should be a section of keys, got {first['input']!r:.60}"
        else:
            cause = f"{first['msg'].removeprefix('Input ')}, got {first['input']!r:.60}"
        raise InputError(": ".join(filter(None, [origin, key, cause]))) from None
