"""Numbers and angles as people write them.

Astropy's `Angle` reads no decimal comma, no letter in front and no quadrant, as in N30E. It also
takes both a sign and a letter, so that -1h2m3sW is positive, where we report a contradiction.
"""

import math
import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from torchsphere.data.cells.words import (
    clock_hours,
    compass_degrees,
    day_of_year,
    is_moment,
    is_year,
)
from torchsphere.data.coordinates import Angle
from torchsphere.data.options import Units

_MISSING = frozenset(
    ["", "na", "n/a", "n.a.", "#n/a", "<na>", "nan", "null", "none", "-", "--", "?", ".", "\\n"]
)
_SPELLINGS = str.maketrans(
    dict.fromkeys("−–—‐‑‒", "-")
    | dict.fromkeys("º˚", "°")
    | dict.fromkeys("′’‘´", "'")
    | dict.fromkeys("″”“", '"')
    | dict.fromkeys("\u00a0\u2009\u202f", " ")
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\x1a", "")
    | {chr(code): chr(code - 0xFEE0) for code in range(0xFF01, 0xFF5F)}  # full-width forms
)
_DIGITS = r"(?:\d+(?:[.,]\d+|\.)?|[.,]\d+)"
_PLAIN = re.compile(rf"[+-]?{_DIGITS}(?:[ed][+-]?\d+)?", re.I)
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}(?P<mark>[., '])\d{3}(?:(?P=mark)\d{3})*(?:[.,]\d+)?")
_ANGLE = re.compile(
    rf"""(?P<before>[NSEW])?\ *(?P<sign>[+-])?(?P<whole>{_DIGITS}(?:e[+-]?\d+)?)\ *
    (?:(?P<unit>°|deg(?:rees?)?|[hd:])\ *
       (?:(?P<minutes>{_DIGITS})\ *(?:['m:]\ *(?:(?P<seconds>{_DIGITS})\ *(?:"|''|(?-i:s))?)?)?)?
    )?\ *(?P<after>[NSEW]|[NSEW]?[NS][EW])?""",
    re.I | re.X,
)
# Only the last part may have a fraction, and minutes have two digits: "1 250" is something else.
_SPACED = re.compile(
    r"([NSEW]? *[+-]?) *(\d{1,3}) +(?:(\d\d?) +)?(\d\d?(?:[.,]\d*)?)( *[NSEW]?)", re.I
)
_QUADRANTS = {"NE": (0, 1), "SE": (180, -1), "SW": (180, 1), "NW": (360, -1)}


class CellError(ValueError):
    """A cell cannot be read. `row` is its position in the block."""

    row = 0


@dataclass(frozen=True)
class Notation:
    """How the cells of one column are written."""

    angle: Angle | None = None  # An angle may carry signs and letters.
    units: Units = "degrees"  # of the plain numbers
    stated: bool = False  # The user or the header gave them, which settles what 12:30 is in.
    packed: bool = False  # The last digits are minutes.
    decimal: str | None = None  # None takes both marks, for numbers that cannot reach a thousand.
    grouped: bool = False  # The other mark may separate thousands.
    missing: tuple[str, ...] = ()  # the user's own codes for a missing value


def is_missing(cell: str) -> bool:
    return _respelled(cell).lower() in _MISSING


def is_number(cell: str) -> bool:
    """Whether the cell is a number or an angle in any notation."""
    text = _respelled(cell)
    return bool(_PLAIN.fullmatch(text) or _GROUPED.fullmatch(text) or _match_angle(text))


def is_marked_angle(cell: str) -> bool:
    """Whether a degree sign or the like rules out radians."""
    match = _match_angle(_respelled(cell))
    return bool(match and (match["unit"] or match["before"] or match["after"]))


def hemisphere(cell: str) -> str:
    match = _match_angle(_respelled(cell))
    return (match["before"] or match["after"] or "").upper() if match else ""


def shows_decimal_comma(cell: str) -> bool:
    """True of 1,5 and 0,125, but not of 1,250, which may be above a thousand."""
    text = _respelled(cell)
    return "," in text and bool(_PLAIN.fullmatch(text)) and not _GROUPED.fullmatch(text)


def parse_column(cells: pa.Array, notation: Notation) -> np.ndarray:
    """The cells as float64, with NaN for the missing ones."""
    kind = cells.type
    flags = pa.types.is_boolean(kind) and not notation.angle  # a context may be true or false
    if pa.types.is_floating(kind) or pa.types.is_integer(kind) or flags:
        return _floats(cells)
    if pa.types.is_duration(kind) and notation.angle:
        if notation.units != "hours" and not is_year(notation.units):
            raise CellError("is a duration: set `period` to 24 for hours, or to 365.25 for days")
        unit = np.timedelta64(1, "h" if notation.units == "hours" else "D")
        return cells.to_numpy(zero_copy_only=False) / unit
    texts = as_text(cells)
    if notation.missing:
        codes = pc.utf8_lower(pa.array(notation.missing))
        texts = pc.if_else(
            pc.is_in(pc.utf8_lower(pc.utf8_trim_whitespace(texts)), codes), "", texts
        )
    if (values := _parse_plain(texts, notation)) is not None:
        return values
    values = np.empty(len(texts))
    for row, text in enumerate(texts.to_pylist()):
        try:
            values[row] = parse_cell(text, notation)
        except CellError as error:
            error.row = row
            raise
    return values


def as_text(cells: pa.Array) -> pa.Array:
    try:
        texts = cells.cast(pa.string())
    except pa.ArrowException:  # lists, records and raw bytes
        texts = pa.array([None if c is None else str(c) for c in cells.to_pylist()], pa.string())
    return texts.fill_null("")


def parse_cell(cell: str, notation: Notation) -> float:
    text = _respelled(cell)
    if text.lower() in _MISSING:
        return math.nan
    if notation.grouped and (match := _GROUPED.fullmatch(text)):
        text = text if match["mark"] == notation.decimal else text.replace(match["mark"], "")
    if notation.decimal and {".": ",", ",": "."}[notation.decimal] in text and is_number(text):
        raise CellError(
            f"{cell.strip()!r:.40} is unclear where the decimal mark is '{notation.decimal}': "
            "set `decimal` to '.' or ',', and the other may separate thousands"
        )
    if _PLAIN.fullmatch(text):
        return float(text.lower().replace(",", ".").replace("d", "e"))
    try:
        if notation.packed and re.search(r"\d[^\d.,]+\d|[AP]\.?M", text, re.I):
            raise CellError("has its minutes apart: set `units` to degrees or hours")
        if notation.angle and (match := _match_angle(text)):
            return _parse_angle(match, notation.angle, notation)
        return _parse_words(text, notation)
    except CellError as error:
        raise CellError(f"{cell.strip()!r:.40} {error}") from None


def numeric_codes(notation: Notation) -> list[float]:
    """Return the codes that are numbers, so that 999 also stands for 999.0."""
    return [parse_cell(c, Notation()) for c in notation.missing if _PLAIN.fullmatch(_respelled(c))]


def _parse_words(text: str, notation: Notation) -> float:
    angle, units = notation.angle, notation.units
    if angle and angle.column == "bearing" and (degrees := compass_degrees(text)) is not None:
        return degrees / angle.degrees_per(units)
    if not (angle and angle.meaning == "angle" and is_moment(text)):
        raise CellError("is not a number (if it stands for no value, add it to `missing`)")
    if units == "hours" and (hours := clock_hours(text)) is not None:
        return hours
    if not is_year(units):
        kinds = "24 for its time of day, or to " if clock_hours(text) is not None else ""
        raise CellError(f"is a time: set `period` to {kinds}365.25 for its day of the year")
    if (day := day_of_year(text)) is None:
        raise CellError(
            "is no date with a sure day and month: write it as 2024-03-01 or 1 Mar 2024"
        )
    return day


def _match_angle(text: str) -> re.Match[str] | None:
    """09 24 38 is 09:24:38."""
    if spaced := _SPACED.fullmatch(text):
        text = spaced[1] + ":".join(filter(None, spaced.group(2, 3, 4))) + spaced[5]
    return _ANGLE.fullmatch(text)


def _parse_angle(match: re.Match[str], angle: Angle, notation: Notation) -> float:
    if notation.units == "radians":
        raise CellError("is not in radians, which `units` or the header asks for")
    if notation.units not in ("degrees", "hours"):
        raise CellError("is no plain number, as its unit needs: for clock times, `period` is 24")
    unit = (match["unit"] or "").lower()
    if unit == "h" and not angle.periodic:
        raise CellError(f"is in hours, which no {angle.meaning} is")
    if unit == ":" and angle.clock and not notation.stated:
        raise CellError("may be in hours or degrees: set `units` to one of them")
    whole, minutes, seconds = (
        float((match[part] or "0").replace(",", ".")) for part in ("whole", "minutes", "seconds")
    )
    if max(minutes, seconds) > 60:
        raise CellError("has more than 60 minutes or seconds")
    value = whole + minutes / 60 + seconds / 3600
    letter = ((match["before"] or "") + (match["after"] or "")).upper()
    if angle.compass and match["before"] and letter in _QUADRANTS:
        if value > 90 or match["sign"]:
            raise CellError("is not 0 to 90 degrees from north or south")
        start, turn = _QUADRANTS[letter]
        return (start + turn * value) / angle.degrees_per(notation.units)
    if letter not in ("", *angle.hemispheres):
        raise CellError(f"has the letter {letter}, which no {angle.meaning} has")
    if letter in ("S", "W") and match["sign"]:
        raise CellError(f"has both a sign and the letter {letter}")
    if unit != ":":
        value *= (15 if unit == "h" else 1) / angle.degrees_per(notation.units)
    return -value if match["sign"] == "-" or letter in ("S", "W") else value


def _parse_plain(texts: pa.Array, notation: Notation) -> np.ndarray | None:
    """All cells at once, or None if one of them needs `parse_cell`."""
    if notation.decimal == "," and pc.any(pc.match_substring(texts, ".")).as_py():
        return None
    texts = pc.utf8_trim_whitespace(texts)
    if notation.decimal != "." and pc.any(pc.ends_with(texts, ",")).as_py():
        return None
    if notation.decimal != ".":
        texts = pc.replace_substring(texts, ",", ".")
    missing = pc.is_in(pc.ascii_lower(texts), pa.array(_MISSING))
    try:
        return _floats(pc.if_else(missing, None, texts))
    except pa.ArrowInvalid:
        return None


def _floats(cells: pa.Array) -> np.ndarray:
    return cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)


def _respelled(cell: str) -> str:
    # A leading apostrophe is how a spreadsheet marks a number as text.
    text = cell.translate(_SPELLINGS).strip()
    return text.strip("'") if text.startswith("'") else text
