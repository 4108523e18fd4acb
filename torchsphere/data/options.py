"""The options that settle what a file leaves open.

Messages put an option's name in backticks, which the command line respells as a flag or a key.
"""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, Self

from pydantic import Field, StrictInt, field_validator, model_validator

from torchsphere.support.errors import InputError
from torchsphere.support.schema import Section, one_of

COORDINATES = (
    *("xyz", "lat-lon", "dec-inc", "ra-dec", "galactic", "theta-phi", "angle", "bearing", "angles"),
    *("strike-dip", "dipdir-dip", "trend-plunge", "quaternion"),
)
REAL = "real"  # a factor that is no direction
UNITS = ("degrees", "radians", "hours")

_DELIMITER_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


class FactorOptions(Section):
    """The columns of one direction, or of real numbers. See `read_directions`."""

    coordinates: Annotated[str, one_of(*COORDINATES, REAL)] | None = None
    columns: tuple[StrictInt | str, ...] | None = None
    units: Annotated[str, one_of(*UNITS)] | None = None
    normalize: bool = False

    @field_validator("columns", mode="before")
    @classmethod
    def _listed(cls, columns: Any) -> Any:
        if isinstance(columns, str):
            return [name.strip() for name in columns.split(",")]
        if isinstance(columns, int):
            return [columns]
        return columns.tolist() if hasattr(columns, "tolist") else columns

    @model_validator(mode="after")
    def _real_columns_are_given(self) -> Self:
        if self.coordinates == REAL and not self.columns:
            raise InputError("a real factor needs its columns")
        return self


class ReadOptions(FactorOptions):
    """See `read_directions`."""

    coordinates: Annotated[str, one_of(*COORDINATES)] | None = None
    encoding: str | None = None
    delimiter: str | None = None
    decimal: Annotated[str, one_of(".", ",")] | None = None
    sheet: str | None = None
    where: dict[str, tuple[str, ...]] | None = None
    factors: Annotated[tuple[FactorOptions, ...], Field(min_length=1)] | None = None

    @property
    def column_keys(self) -> list[str | int]:
        return [key for factor in self.factors or [self] for key in factor.columns or ()]

    def each_factor(self) -> list["ReadOptions"]:
        """Each factor's options, with the file's for what it does not say."""
        own = [factor.model_dump(exclude_defaults=True) for factor in self.factors or ()]
        return [self.model_copy(update=values) for values in own] or [self]

    @model_validator(mode="after")
    def _factors_stand_alone(self) -> Self:
        if self.factors and (self.coordinates or self.columns):
            raise InputError("with factors, give the coordinates and columns in each factor")
        return self

    @field_validator("sheet", mode="before")
    @classmethod
    def _named(cls, sheet: Any) -> Any:
        return str(sheet) if isinstance(sheet, int) else sheet  # YAML reads 2024 as a number

    @field_validator("where", mode="before")
    @classmethod
    def _values_by_column(cls, where: Any) -> Any:
        """From a mapping to one value or several, or from conditions written COLUMN=VALUE."""
        if where is None:
            return None
        if isinstance(where, Mapping):
            pairs = [(key, value) for key, values in where.items() for value in _several(values)]
            if empty := [key for key, values in where.items() if not _several(values)]:
                raise InputError(f"gives no value for {empty[0]}")
        else:
            conditions = [condition for condition in _several(where) if condition != ""]
            if wrong := [c for c in conditions if not isinstance(c, str) or "=" not in c]:
                raise InputError(f"should be COLUMN=VALUE, got {wrong[0]!r:.60}")
            pairs = [condition.split("=", 1) for condition in conditions]
        chosen: dict[str, list[str]] = {}
        for key, value in pairs:
            chosen.setdefault(str(key).strip(), []).append("" if value is None else str(value))
        return chosen

    @field_validator("delimiter")
    @classmethod
    def _one_character(cls, delimiter: str | None) -> str | None:
        if delimiter is None:
            return None
        character = _DELIMITER_NAMES.get(delimiter, delimiter)
        if len(character) != 1 or character in '"\r\n':
            raise InputError(f"should be one character, 'tab' or 'space', got {delimiter!r}")
        return character


def _several(values: Any) -> list[Any]:
    return (
        list(values) if isinstance(values, Iterable) and not isinstance(values, str) else [values]
    )


DEFAULTS = ReadOptions()
