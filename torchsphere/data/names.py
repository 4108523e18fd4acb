"""What the name of a column says about it."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

from torchsphere.data.coordinates import ANGLES

_SYNONYMS = {
    "lat": "lat latitude latitud latitudine breite breitengrad",
    "lon": "lon long lng longitude longitud longitudine länge längengrad",
    "dec": "dec decl declination dej",
    "inc": "inc incl inclination",
    "ra": "ra raj rightascension ascension",
    "theta": "theta θ colatitude colat",
    "phi": "phi φ ϕ",
    "angle": "angle",
    "x": "x",
    "y": "y",
    "z": "z",
}
_ROLES = {word: role for role, words in _SYNONYMS.items() for word in words.split()}
_UNITS = {
    **dict.fromkeys(["°", "º", "deg", "degs", "degree", "degrees", "dd"], "degrees"),
    **dict.fromkeys(["rad", "rads", "radian", "radians"], "radians"),
    **dict.fromkeys(["h", "hr", "hrs", "hour", "hours", "hms"], "hours"),
}
_FILLERS = {"in", "decimal", "right", "n", "e", "north", "east", "dms"}
_UNCERTAINTIES = {"err", "error", "sigma", "sd", "std", "unc", "uncertainty", "pm"}
_WORD = re.compile(r"[°º]|\d+|[^\W\d_º]+")
_REVERSED = re.compile(r"(?:[°º(\[]|deg[a-z]*)[ _]*[SW]\b|(?<![a-z])(?:south|west)\W*$", re.I)
_PREFIXED = re.compile(r"([gspe]|vgp|site)(lat|long?)")  # glat, plon
_NUMBERED = re.compile(r"x_?(\d+)", re.I)


class Name(NamedTuple):
    """`vgp_lon (°W)` has the role lon, the family (vgp,), units of degrees and the sign −1."""

    role: str | None
    family: tuple[str, ...]
    units: str | None
    sign: int


class Candidate(NamedTuple):
    """Columns whose names make a direction, in the order of the coordinates."""

    coordinates: str
    columns: tuple[int, ...]


def read_name(name: str) -> Name:
    sign = -1 if _REVERSED.search(name) else 1
    words = _WORD.findall(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
    if words and (match := _PREFIXED.fullmatch(words[0])):
        words[:1] = match.groups()
    units = next((_UNITS[word] for word in words if word in _UNITS), None)
    roles = {_ROLES[word] for word in words if word in _ROLES}
    if roles & {"lat", "lon"}:
        roles -= {"dec", "x", "y"}  # as in "lat (dec. deg.)" and "longitude_x"
    if len(roles) > 1:
        roles -= {"angle"}
    if len(roles) != 1 or _UNCERTAINTIES & set(words) or name.startswith("e_"):
        return Name(None, (), units, 1)
    role = roles.pop()
    sign = sign if role in ("lat", "lon") else 1
    ignored = {*_ROLES, *_UNITS, *_FILLERS, *(["s", "w", "south", "west"] if sign < 0 else [])}
    return Name(role, tuple(word for word in words if word not in ignored), units, sign)


def is_unit(cell: str) -> bool:
    """Whether the cell could stand in a row of units under the header."""
    words = set(_WORD.findall(cell.lower())) - _FILLERS - {"s", "w"}
    return bool(words) and words <= _UNITS.keys()


def find_candidates(header: Sequence[str]) -> list[Candidate]:
    """The sets of columns that the header offers as a direction."""
    families: dict[tuple[str, ...], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for column, name in enumerate(map(read_name, header)):
        if name.role:
            families[name.family][name.role].append(column)

    def matching(coordinates: str, roles: Sequence[str]) -> list[Candidate]:
        # Two of each are enough to show that a name is repeated.
        return [
            Candidate(coordinates, columns)
            for family in families.values()
            for columns in product(*(family[role][:2] for role in roles))
        ]

    found = matching("xyz", "xyz")
    for coordinates, angles in ANGLES.items():
        if len(angles) == 2:
            found += matching(coordinates, [angle.column for angle in angles])
    numbered = [(int(m[1]), i) for i, name in enumerate(header) if (m := _NUMBERED.fullmatch(name))]
    if len(numbered) > 1 and not any(candidate.coordinates == "xyz" for candidate in found):
        found.append(Candidate("xyz", tuple(column for _, column in sorted(numbered))))
    # Beside a pair of angles, "x, y" or "angle" is something else: a map position, say.
    return found or matching("xyz", "xy") + matching("angle", ["angle"])
