"""Which names of columns make a direction together."""

import re
from collections import defaultdict
from collections.abc import Sequence
from enum import IntEnum
from itertools import product
from typing import NamedTuple

from torchsphere.data.cells.names import read_name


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
