"""Angles to unit vectors and back.

| coordinates | vector                                          | axes                |
|-------------|-------------------------------------------------|---------------------|
| `lat-lon`   | (cos lat cos lon, cos lat sin lon, sin lat)     | z to the north pole |
| `ra-dec`    | (cos dec cos ra, cos dec sin ra, sin dec)       | z to the north pole |
| `dec-inc`   | (cos inc cos dec, cos inc sin dec, sin inc)     | north, east, down   |
| `theta-phi` | (sin θ cos φ, sin θ sin φ, cos θ)               | θ is measured from z |
| `angle`     | (cos angle, sin angle)                          | the circle          |
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from torchsphere.data.options import COORDINATES, UNITS
from torchsphere.errors import InputError, unknown

__all__ = ["ANGLES", "COORDINATES", "Angle", "column_names", "from_vectors", "to_vectors"]


@dataclass(frozen=True)
class Angle:
    """One column of a coordinate system. Its range is in degrees."""

    column: str
    meaning: str
    low: float = -360
    high: float = 360
    hemispheres: str = ""  # the letters for the positive and the negative side

    @property
    def periodic(self) -> bool:
        return self.high == 360

    def degrees_per(self, units: str) -> float:
        """Hours apply to the angle that goes round; the other one stays in degrees."""
        if units not in UNITS:
            raise unknown("units", units, UNITS)
        if units == "radians":
            return 180 / np.pi
        return 15.0 if units == "hours" and self.periodic else 1.0


ANGLES = {
    "lat-lon": (
        Angle("lat", "latitude", -90, 90, "NS"),
        Angle("lon", "longitude", hemispheres="EW"),
    ),
    "dec-inc": (
        Angle("dec", "declination", hemispheres="EW"),
        Angle("inc", "inclination", -90, 90),
    ),
    "ra-dec": (Angle("ra", "right ascension"), Angle("dec", "declination", -90, 90, "NS")),
    "theta-phi": (Angle("theta", "polar angle", 0, 180), Angle("phi", "azimuth")),
    "angle": (Angle("angle", "angle"),),
}


def column_names(coordinates: str, dim: int, units: str = "degrees") -> list[str]:
    """The header under which the reader recognizes these coordinates and units."""
    if coordinates == "xyz":
        return list("xyz"[:dim]) if dim <= 3 else [f"x{i + 1}" for i in range(dim)]
    return [
        angle.column if angle.degrees_per(units) == 1 else f"{angle.column}_{units}"
        for angle in _angles_for(coordinates, dim)
    ]


def to_vectors(values: ArrayLike, coordinates: str, units: str = "degrees") -> np.ndarray:
    """Vectors `[..., dim]` from values `[..., columns]`, in the order of the coordinates' name."""
    values = np.asarray(values, dtype=np.float64)
    if coordinates == "xyz":
        return values
    angles = _angles(coordinates)
    if values.shape[-1:] != (len(angles),):
        raise InputError(f"{coordinates} takes {len(angles)} columns, got shape {values.shape}")
    radians = values * np.radians([angle.degrees_per(units) for angle in angles])
    around = 0 if angles[0].periodic else 1
    x, y = np.cos(radians[..., around]), np.sin(radians[..., around])
    if coordinates == "angle":
        return np.stack([x, y], -1)
    radius, z = np.cos(radians[..., 1 - around]), np.sin(radians[..., 1 - around])
    if coordinates == "theta-phi":
        radius, z = z, radius
    return np.stack([radius * x, radius * y, z], -1)


def from_vectors(points: ArrayLike, coordinates: str, units: str = "degrees") -> np.ndarray:
    """The inverse of `to_vectors`. Longitudes lie in ±180°, other periodic angles in 0–360°."""
    points = np.asarray(points, dtype=np.float64)
    if coordinates == "xyz":
        return points
    angles = _angles_for(coordinates, points.shape[-1])
    x, y = points[..., 0], points[..., 1]
    around = np.degrees(np.arctan2(y, x))
    if coordinates != "lat-lon":
        around = around % 360 % 360  # a tiny negative angle rounds to 360 the first time
    columns = [around]
    if coordinates != "angle":
        radius, z = np.hypot(x, y), points[..., 2]
        other = np.arctan2(radius, z) if coordinates == "theta-phi" else np.arctan2(z, radius)
        columns.insert(1 if angles[0].periodic else 0, np.degrees(other))
    return np.stack(columns, -1) / [angle.degrees_per(units) for angle in angles]


def _angles(coordinates: str) -> tuple[Angle, ...]:
    if coordinates not in ANGLES:
        raise unknown("coordinates", coordinates, COORDINATES)
    return ANGLES[coordinates]


def _angles_for(coordinates: str, dim: int) -> tuple[Angle, ...]:
    angles = _angles(coordinates)
    if dim != len(angles) + 1:
        raise InputError(f"{coordinates} describes vectors of length {len(angles) + 1}, not {dim}")
    return angles
