"""Lambert's azimuthal equal-area projection of the WGS 84 ellipsoid.

The formulas are those of Snyder (1987), Map Projections: A Working Manual, chapter 24. They map
the ellipsoid onto a sphere of the same area, and project that.
"""

import math
from typing import Any

import numpy as np

_RADIUS = 6378.137  # Of the equator, in kilometres.
_FLATTENING = 1 / 298.257223563
_ECCENTRICITY_SQUARED = _FLATTENING * (2 - _FLATTENING)
_ECCENTRICITY = math.sqrt(_ECCENTRICITY_SQUARED)
# Snyder's q at a pole: the area of a hemisphere, over that of the equator's disc.
_HEMISPHERE = 1 + (1 - _ECCENTRICITY_SQUARED) * math.atanh(_ECCENTRICITY) / _ECCENTRICITY
# The antipode maps to a whole circle. Within 90 m of it, 1 + cos(distance) is below this.
_ANTIPODE = 1e-10


def equal_area(longitude: Any, latitude: Any, centre: tuple[float, float]) -> np.ndarray:
    """Kilometres east and north of a (longitude, latitude), from degrees. Its antipode is NaN."""
    sine, cosine = _on_sphere(np.radians(latitude))
    origin = math.radians(centre[1])
    origin_sine, origin_cosine = _on_sphere(origin)
    turn = np.radians(np.subtract(longitude, centre[0]))
    nearness = 1 + origin_sine * sine + origin_cosine * cosine * np.cos(turn)
    radius = _RADIUS * math.sqrt(_HEMISPHERE / 2)
    scale = radius * np.sqrt(2 / np.where(nearness > _ANTIPODE, nearness, np.nan))
    # Snyder's D makes the scale true in every direction at the centre. It tends to 1 at a pole.
    parallel = math.cos(origin) / math.sqrt(1 - _ECCENTRICITY_SQUARED * math.sin(origin) ** 2)
    stretch = _RADIUS * parallel / (radius * origin_cosine)
    east = cosine * np.sin(turn)
    north = origin_cosine * sine - origin_sine * cosine * np.cos(turn)
    return np.array([scale * stretch * east, scale / stretch * north])


def _on_sphere(latitude: Any) -> tuple[Any, Any]:
    """The sine and cosine of the authalic latitude, from radians.

    They come from the area of the polar cap, q(pole) - q, with the difference taken by algebra.
    So they keep their digits at a pole, which then needs no formulas of its own.
    """
    sine, squared = np.abs(np.sin(latitude)), _ECCENTRICITY_SQUARED
    gap = np.cos(latitude) ** 2 / (1 + sine)  # 1 - sine
    cap = gap * (1 + squared * sine) / (1 - squared * sine**2)
    cap += (1 - squared) / _ECCENTRICITY * np.arctanh(_ECCENTRICITY * gap / (1 - squared * sine))
    share = cap / _HEMISPHERE
    return np.sign(latitude) * (1 - share), np.sqrt(share * (2 - share))
