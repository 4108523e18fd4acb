"""How each field draws the sphere and names its grid lines.

Inside the plots every system is a longitude about the z axis and a latitude towards it.
"""

from collections.abc import Callable
from typing import NamedTuple

from torchsphere.support.errors import unknown

COMPASS = {0: "N", 45: "NE", 90: "E", 135: "SE", 180: "S", 225: "SW", 270: "W", 315: "NW"}


def signed_degrees(angle: float) -> str:
    return f"{round(angle, 8) + 0.0:.10g}°".replace("-", "−")


def _azimuth(angle: float) -> str:
    return signed_degrees(round(angle, 8) % 360)


def _elevation(angle: float) -> str:
    """Always signed, which tells a parallel from a meridian on an oblique map."""
    return ("+" if round(angle, 8) > 0 else "") + signed_degrees(angle)


def _compass(angle: float, positive: str, negative: str) -> str:
    angle = round((angle + 180) % 360 - 180, 8)
    side = "" if angle in (0, -180) else positive if angle > 0 else negative
    return signed_degrees(abs(angle)) + side


class Convention(NamedTuple):
    longitude_name: str
    latitude_name: str
    longitude_label: Callable[[float], str] = _azimuth
    latitude_label: Callable[[float], str] = _elevation
    from_inside: bool = False
    """The sky, and a field direction, are seen from the centre of the sphere."""
    z_is_up: bool = True
    hemispheres: tuple[str, str] = ("northern", "southern")
    """The names of z > 0 and of z < 0."""
    axial: bool = False
    centred: bool = False
    """Whether a whole map always has longitude 0 in its middle."""
    points: str = "data"
    """What the legend calls the points."""


_DOWNWARD = Convention(
    "declination", "inclination", from_inside=True, z_is_up=False, hemispheres=("lower", "upper")
)
_LINES = _DOWNWARD._replace(
    longitude_name="trend",
    latitude_name="plunge",
    latitude_label=signed_degrees,
    axial=True,
    points="lines",
)
_POLES = _LINES._replace(
    longitude_name="trend of the pole", latitude_name="plunge of the pole", points="poles to planes"
)
_CONVENTIONS = {
    "xyz": Convention(
        "azimuth from x towards y", "elevation towards z", hemispheres=("z > 0", "z < 0")
    ),
    "lat-lon": Convention(
        "longitude",
        "latitude",
        lambda angle: _compass(angle, "E", "W"),
        lambda angle: _compass(angle, "N", "S"),
    ),
    "dec-inc": _DOWNWARD,
    "trend-plunge": _LINES,
    "strike-dip": _POLES,
    "dipdir-dip": _POLES,
    "ra-dec": Convention("right ascension", "declination", from_inside=True),
    "galactic": Convention(
        "galactic longitude", "galactic latitude", from_inside=True, centred=True
    ),
    "theta-phi": Convention("φ", "θ", latitude_label=lambda angle: signed_degrees(90 - angle)),
}


def convention_of(coordinates: str | None) -> Convention:
    name = coordinates or "xyz"
    if name not in _CONVENTIONS:
        raise unknown("coordinates for a map of the sphere", name, _CONVENTIONS)
    return _CONVENTIONS[name]
