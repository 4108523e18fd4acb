"""Which names of columns make a direction together."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from enum import IntEnum
from itertools import product
from typing import NamedTuple

from torchsphere.data.cells.names import read_name, stem
from torchsphere.data.options import EULER, ROTATIONS
from torchsphere.data.rotations import rotation_names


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
    "theta-phi: tilt bearing, dec-inc: bearing tilt, ra-dec: alpha delta, quaternion: w x y z, "
    "quaternion-xyzw: x y z w, quaternion-xyzw: qx qy qz qw, angle: bearing, bearing: angle, "
    "bearing: winddir",
}
# The names of Euler angles may share a prefix. Most leave the convention open.
_EULER_SPELLINGS = {
    Rank.ORIENTATION: "bunge: phi1 phi phi2, bunge: φ1 φ φ2, "
    + ", ".join(f"{name}: {' '.join(map(stem, rotation_names(name)))}" for name in EULER),
    Rank.HINT: "euler-zyx: yaw pitch roll, euler-zyx: heading pitch roll, "
    "euler-xyz: roll pitch yaw, euler-zyx: psi theta phi, euler-zxz: phi theta psi, "
    "euler-zyz: phi theta psi, euler-zyz: rot tilt psi, euler-zxz: alpha beta gamma, "
    "euler-zyz: alpha beta gamma, bunge: euler1 euler2 euler3",
}


def _patterns(spellings: dict[Rank, str]) -> list[tuple[Rank, str, list[str]]]:
    return [
        (rank, coordinates.removesuffix(":"), words)
        for rank, listed in spellings.items()
        for coordinates, *words in map(str.split, listed.split(","))
    ]


_PATTERNS, _EULER_PATTERNS = _patterns(_SPELLINGS), _patterns(_EULER_SPELLINGS)
_EULER_WORDS = tuple({words[0] for _, _, words in _EULER_PATTERNS})
_TORSIONS = {"angle", "phi", "psi", "theta", "alpha", "delta", "torsion"}
_NUMBERED = re.compile(r"x_?(\d+)", re.I)


class Candidate(NamedTuple):
    """Columns that make a direction, in the order of the coordinates."""

    coordinates: str
    columns: tuple[int, ...]
    rank: Rank = Rank.POINT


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
    found += (rotations := list(_rotations(header)))
    if len(torus := [i for i, name in enumerate(names) if name.role in _TORSIONS]) > 1:
        roles = [names[i].role for i in torus]
        numbers = [(str(i + 1),) for i in range(len(torus))]
        sure = {"phi", "psi"} <= set(roles) or [names[i].family for i in torus] == numbers
        sure = sure and not any(set(torus) == set(other.columns) for other in rotations)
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


def _rotations(header: Sequence[str]) -> Iterator[Candidate]:
    """Yield the Euler angles and the matrices that the header names."""
    columns = {stem(name): i for i, name in enumerate(header)}
    for name in [name for name in columns if name.endswith(_EULER_WORDS)]:
        for rank, coordinates, words in _EULER_PATTERNS:
            wanted = [name.removesuffix(words[0]) + word for word in words]
            if wanted[0] == name and all(other in columns for other in wanted):
                yield Candidate(coordinates, tuple(columns[other] for other in wanted), rank)
    for letter in ("r", "m", "rot"):
        digits = "012" if f"{letter}00" in columns else "123"
        wanted = [letter + row + column for row in digits for column in digits]
        # A long vector has these names too, and those between them.
        if all(name in columns for name in wanted) and f"{letter}15" not in columns:
            yield Candidate("matrix", tuple(columns[name] for name in wanted), Rank.ORIENTATION)


def names_a_direction(header: Sequence[str]) -> bool:
    """Of the hints, those of a wind or a rotation are distinct enough to mark a header."""
    distinct = ("bearing", *ROTATIONS)
    return any(c.rank < Rank.HINT or c.coordinates in distinct for c in find_candidates(header))
