"""What the name of a column says about it, and which names make a direction together."""

import re
from collections import defaultdict
from collections.abc import Sequence
from enum import IntEnum
from itertools import product
from typing import NamedTuple


def _by_word(**synonyms: str) -> dict[str, str]:
    return {word: key for key, words in synonyms.items() for word in words.split()}


# These contradict `coordinates` that have no place for them.
_FIRM = _by_word(
    lat="lat latitude latitud latitudine breite breitengrad",
    lon="lon long lng longitude longitud longitudine länge längengrad",
    dec="dec decl declination dej",
    inc="inc incl inclination",
    ra="ra raj rightascension ascension",
    theta="theta θ colatitude colat",
    phi="phi φ ϕ",
    angle="angle",
    x="x",
    y="y",
    z="z",
)
# These have other meanings too, and count only in a name that has none of the above.
_LOOSE = _by_word(
    bearing="bearing azimuth azi az",
    elevation="elevation elev el altitude alt",
    zenith="zenith zen",
    strike="strike",
    dip="dip",
    dipdir="dipdir dipdirection dipazimuth",
    trend="trend",
    plunge="plunge",
    psi="psi ψ",
    alpha="alpha α",
    delta="delta δ",
    torsion="beta gamma epsilon zeta eta chi omega β γ ε ζ η χ ω",
    **{word: word for word in ("qw", "qx", "qy", "qz")},
)
_UNITS = _by_word(
    degrees="° º deg degs degree degrees dd dms",
    radians="rad rads radian radians",
    hours="h hr hrs hour hours hms hourangle",
)
_FILLERS = {"in", "decimal", "right", "n", "e", "north", "east", "rhr"}
_UNCERTAINTIES = {"err", "error", "sigma", "sd", "std", "unc", "uncertainty", "pm"}
_GALACTIC = {"g", "gal", "galactic"}
_WORD = re.compile(r"[°º]|\d+|[^\W\d_º]+")
_REVERSED = re.compile(r"(?:[°º(\[]|deg[a-z]*)[ _]*[SW]\b|(?<![a-z])(?:south|west)\W*$", re.I)
_NUMBERED = re.compile(r"x_?(\d+)", re.I)
_RESPELLINGS = [
    (re.compile(pattern, re.I), words)
    for pattern, words in {
        r"\b(h|d)\1?[: ]mm?(?:[: ]ss?(?:\.s+)?)?\b": r"\1ms",  # h:m:s, dd mm ss.s
        r"^_?(ra|de)c?(?:j\b|j?(?=_?[jb]?\d|_?icrs|_?deg|$| *[(\[]))": r"\1j ",  # DE_ICRS, RAB1950
        r"^\W*_?([gspe]|vgp|site)(lat|long?)(?![a-z])": r"\1 \2",  # glat, plon
        r"dip[\W_]*(?:dir(?:ection|n)?|az(?:i|imuth)?)(?![a-z])": "dipdir",
    }.items()
]


class Rank(IntEnum):
    """Of the directions that a header offers, those of the first rank are meant."""

    POINT = 0
    ORIENTATION = 1  # of something at a point
    CIRCLE = 2  # beside a pair of angles, "x, y" or "angle" is something else
    BEARING = 3
    HINT = 4  # suggested, and read only if `coordinates` confirms it


_SPELLINGS = {
    Rank.POINT: "xyz: x y z, lat-lon: lat lon, dec-inc: dec inc, ra-dec: ra dec, "
    "theta-phi: theta phi, galactic: glon glat",
    Rank.ORIENTATION: "strike-dip: strike dip, dipdir-dip: dipdir dip, trend-plunge: trend plunge, "
    "trend-plunge: bearing plunge, quaternion: qw qx qy qz",
    Rank.CIRCLE: "xyz: x y, angle: angle",
    Rank.BEARING: "bearing: bearing",
    Rank.HINT: "galactic: l b, galactic: lon lat, dec-inc: d i, dec-inc: bearing inc, "
    "dipdir-dip: bearing dip, dec-inc: bearing dip, trend-plunge: bearing dip, "
    "dec-inc: trend plunge, trend-plunge: dec inc, lat-lon: glat glon, lat-lon: b l, "
    "lat-lon: elevation bearing, theta-phi: zenith bearing, theta-phi: theta bearing, "
    "ra-dec: alpha delta, quaternion: w x y z, angle: bearing, bearing: angle",
}
_PATTERNS = [
    (rank, coordinates.removesuffix(":"), roles)
    for rank, spellings in _SPELLINGS.items()
    for coordinates, *roles in map(str.split, spellings.split(","))
]
_LETTERS = {"l", "b", "d", "i", "w"}
_TORSIONS = {"angle", "phi", "psi", "theta", "alpha", "delta", "torsion"}


class Name(NamedTuple):
    """`vgp_lon (°W)` has the role lon, the family (vgp,), units of degrees and the sign −1."""

    role: str | None
    family: tuple[str, ...]
    units: str | None
    sign: int

    @property
    def firm(self) -> bool:
        return self.role in _FIRM or self.role in ("glat", "glon")


class Candidate(NamedTuple):
    """Columns that make a direction, in the order of the coordinates."""

    coordinates: str
    columns: tuple[int, ...]
    rank: Rank = Rank.POINT


def read_name(name: str) -> Name:
    words = _words(name)
    units = next((_UNITS[word] for word in words if word in _UNITS), None)
    known = _FIRM
    roles = {_FIRM[word] for word in words if word in _FIRM}
    if roles & {"lat", "lon"}:
        roles -= {"dec", "x", "y"}  # as in "lat (dec. deg.)" and "longitude_x"
    if len(roles) > 1:
        roles -= {"angle"}
    if not roles or (roles == {"angle"} and {"strike", "dip", "trend", "plunge"} & set(words)):
        known = _LOOSE | {"angle": "angle"} | {word: word for word in _LETTERS & set(words[-1:])}
        known |= {word: word for word in _LETTERS & set(words[:1]) if units}
        roles = {known[word] for word in words if word in known} - {"angle"}
        roles = roles - _LETTERS or roles
    if len(roles) != 1 or _UNCERTAINTIES & set(words) or name.startswith("e_"):
        return Name(None, (), units, 1)
    role = roles.pop()
    geographic = role in ("lat", "lon")
    sign = -1 if geographic and _REVERSED.search(name) else 1
    ignored = {*_UNITS, *_FILLERS, *(["s", "w", "south", "west"] if sign < 0 else [])}
    ignored |= {word for word in known if word not in _LETTERS or word == role}
    if geographic and _GALACTIC & set(words):
        role, ignored = f"g{role}", ignored | _GALACTIC
    computed = ("_",) * name.startswith("_")  # VizieR adds such columns beside a catalogue's own
    return Name(role, (*computed, *(word for word in words if word not in ignored)), units, sign)


def is_unit(cell: str) -> bool:
    """Whether the cell is a unit of angle, as in a row of units under the header."""
    words = set(_words(cell)) - _FILLERS - {"s", "w"}
    return bool(words) and words <= _UNITS.keys()


def find_candidates(header: Sequence[str]) -> list[Candidate]:
    """The sets of columns that the header offers as a direction, by rank."""
    names = list(map(read_name, header))
    families: dict[tuple[str, ...], dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
    for column, name in enumerate(names):
        if name.role:
            families[name.family][name.role].append(column)
    found = [
        Candidate(coordinates, columns, rank)
        for rank, coordinates, roles in _PATTERNS
        for family in families.values()
        # Two of each are enough to show that a name is repeated.
        for columns in product(*(family[role][:2] for role in roles))
    ]
    numbered = [(int(m[1]), i) for i, name in enumerate(header) if (m := _NUMBERED.fullmatch(name))]
    if len(numbered) > 1 and ("xyz", Rank.POINT) not in [(c.coordinates, c.rank) for c in found]:
        found.append(Candidate("xyz", tuple(column for _, column in sorted(numbered))))
    if len(torus := [i for i, name in enumerate(names) if name.role in _TORSIONS]) > 1:
        roles = [names[i].role for i in torus]
        numbers = [(str(i + 1),) for i in range(len(torus))]
        sure = {"phi", "psi"} <= set(roles) or [names[i].family for i in torus] == numbers
        found.append(Candidate("angles", tuple(torus), Rank.ORIENTATION if sure else Rank.HINT))
    # An azimuth beside an elevation may be half of a direction on the sphere.
    paired = {i for c in found if len(c.columns) > 1 for i in c.columns}
    return sorted(
        (
            c._replace(rank=Rank.HINT) if c.rank == Rank.BEARING and c.columns[0] in paired else c
            for c in found
        ),
        key=lambda candidate: candidate.rank,
    )


def names_a_direction(header: Sequence[str]) -> bool:
    return any(candidate.rank < Rank.HINT for candidate in find_candidates(header))


def _words(name: str) -> list[str]:
    for pattern, words in _RESPELLINGS:
        name = pattern.sub(words, name)
    return _WORD.findall(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
