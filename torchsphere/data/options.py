"""The options that settle what a file leaves open.

Messages put an option's name in backticks, which the command line respells as a flag or a key.
"""

from typing import Annotated, Any

from pydantic import StrictInt, field_validator

from torchsphere.errors import InputError
from torchsphere.schema import Section, one_of

COORDINATES = ("xyz", "lat-lon", "dec-inc", "ra-dec", "theta-phi", "angle")
UNITS = ("degrees", "radians", "hours")

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class ReadOptions(Section):
    """See `read_directions`."""

    coordinates: Annotated[str, one_of(*COORDINATES)] | None = None
    columns: tuple[StrictInt | str, ...] | None = None
    units: Annotated[str, one_of(*UNITS)] | None = None
    normalize: bool = False
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Annotated[str, one_of(".", ",")] | None = None
    sheet: str | None = None

    @field_validator("columns", mode="before")
    @classmethod
    def _listed(cls, columns: Any) -> Any:
        if isinstance(columns, str):
            return [name.strip() for name in columns.split(",")]
        if isinstance(columns, int):
            return [columns]
        return columns.tolist() if hasattr(columns, "tolist") else columns

    @field_validator("sheet", mode="before")
    @classmethod
    def _named(cls, sheet: Any) -> Any:
        return str(sheet) if isinstance(sheet, int) else sheet  # YAML reads 2024 as a number

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, delimiter: str | None) -> str | None:
        if delimiter is None:
            return None
        character = _DELIMITER_NAMES.get(delimiter, delimiter)
        if len(character) != 1 or character in '"\r\n':
            raise InputError(f"should be one character, 'tab' or 'space', got {delimiter!r}")
        return character


DEFAULTS = ReadOptions()
