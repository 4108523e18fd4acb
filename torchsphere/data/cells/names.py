"""What the name of a column says about it."""

import re
from typing import NamedTuple

from torchsphere.data.options import Units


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
    winddir="winddir",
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
    arcmin="arcmin",
    arcsec="arcsec",
    radians="rad rads radian radians",
    hours="h hr hrs hour hours hms hourangle",
)
_FILLERS = {"in", "decimal", "right", "n", "e", "north", "east", "rhr"}
_UNCERTAINTIES = {"err", "error", "sigma", "sd", "std", "unc", "uncertainty", "pm"}
_GALACTIC = {"g", "gal", "galactic"}
_WORD = re.compile(r"[°º]|\d+|[^\W\d_º]+")
_REVERSED = re.compile(r"(?:[°º(\[]|deg[a-z]*)[ _]*[SW]\b|(?<![a-z])(?:south|west)\W*$", re.I)
_RESPELLINGS = [
    (re.compile(pattern, re.I), words)
    for pattern, words in {
        r"\b(h|d)\1?[: ]mm?(?:[: ]ss?(?:\.s+)?)?\b": r"\1ms",  # h:m:s, dd mm ss.s
        r"^_?(ra|de)c?(?:j\b|j?(?=_?[jb]?\d|_?icrs|_?deg|$| *[(\[]))": r"\1j ",  # DE_ICRS, RAB1950
        r"^\W*_?([gspe]|vgp|site)(lat|long?)(?![a-z])": r"\1 \2",  # glat, plon
        r"dip[\W_]*(?:dir(?:ection|n)?|az(?:i|imuth)?)(?![a-z])": "dipdir",
        r"wind[\W_]*dir(?:ection)?(?![a-z])|^(?:wdir|wd|drct)(?![a-z])": "winddir",
    }.items()
]
_FULL_TURN = re.compile(r"[_ ]fullturn[_ ]((?:[1-9]\d*\.?|0\.0*[1-9])\d*(?:e[+-]\d\d)?)$", re.I)
_WEAK = {"l", "b", "d", "i", "w", "tilt"}


class Name(NamedTuple):
    """`vgp_lon (°W)` has the role lon, the family (vgp,), units of degrees and the sign −1."""

    role: str | None
    family: tuple[str, ...]
    units: Units | None
    sign: int

    @property
    def firm(self) -> bool:
        return self.role in _FIRM or self.role in ("glat", "glon")


def read_name(name: str) -> Name:
    if turn := _FULL_TURN.search(name):
        return read_name(name[: turn.start()])._replace(units=float(turn[1]))
    words = _words(name)
    units = next((_UNITS[word] for word in words if word in _UNITS), None)
    roles, known = _roles(words, units is not None)
    if len(roles) != 1 or _UNCERTAINTIES & set(words) or name.startswith("e_"):
        return Name(None, (), units, 1)
    role = roles.pop()
    geographic = role in ("lat", "lon")
    sign = -1 if geographic and _REVERSED.search(name) else 1
    ignored = {*_UNITS, *_FILLERS, *(["s", "w", "south", "west"] if sign < 0 else [])}
    ignored |= {word for word in known if word not in _WEAK or word == role}
    if geographic and _GALACTIC & set(words):
        role, ignored = f"g{role}", ignored | _GALACTIC
    computed = ("_",) * name.startswith("_")  # VizieR adds such columns beside a catalogue's own
    return Name(role, (*computed, *(word for word in words if word not in ignored)), units, sign)


def is_unit(cell: str) -> bool:
    """Whether the cell is a unit of angle, as in a row of units under the header."""
    words = set(_words(cell)) - _FILLERS - {"s", "w"}
    return bool(words) and words <= _UNITS.keys()


def stem(name: str) -> str:
    """Return the name without its units and punctuation: that of `Phi_1 (deg)` is `phi1`."""
    return "".join(word for word in _words(name) if word not in _UNITS and word != "in")


def _roles(words: list[str], has_units: bool) -> tuple[set[str], dict[str, str]]:
    """What the words may mean, and the vocabulary in which they do."""
    roles = {_FIRM[word] for word in words if word in _FIRM}
    if roles & {"lat", "lon"}:
        roles -= {"dec", "x", "y"}  # as in "lat (dec. deg.)" and "longitude_x"
    if len(roles) > 1 or {"strike", "dip", "trend", "plunge"} & set(words):
        roles -= {"angle"}  # as in "theta angle" and "dip angle"
    if roles:
        return roles, _FIRM
    # A weak word counts at the end of a name, or at its start before a unit.
    weak = _WEAK & set(words[-1:] + (words[:1] if has_units else []))
    known = _LOOSE | {word: word for word in ("angle", *weak)}
    roles = {known[word] for word in words if word in known} - {"angle"}
    return roles - _WEAK or roles, known


def _words(name: str) -> list[str]:
    for pattern, words in _RESPELLINGS:
        name = pattern.sub(words, name)
    return _WORD.findall(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name).lower())
