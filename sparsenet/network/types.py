"""The table of observation types."""

from dataclasses import dataclass
from enum import IntEnum
from math import pi

import numpy as np

ARCSECOND = pi / 648_000
CC = pi / 2_000_000


class Type(IntEnum):
    """Type of one scalar observation. A vector is always three consecutive rows: x, y, z."""

    HEIGHT_DIFFERENCE = 0
    DISTANCE = 1
    SLOPE_DISTANCE = 2
    DIRECTION = 3
    ANGLE = 4
    AZIMUTH = 5
    ASTRONOMIC_AZIMUTH = 6
    ZENITH = 7
    VERTICAL_ANGLE = 8
    PSEUDORANGE = 9
    VECTOR_X = 10
    VECTOR_Y = 11
    VECTOR_Z = 12
    X = 13
    Y = 14
    Z = 15
    LAT = 16
    LON = 17
    H = 18
    ORTHOMETRIC_HEIGHT = 19
    EASTING = 20
    NORTHING = 21
    CHORD = 22  # Between the stations' foot points on the ellipsoid.
    SEA_LEVEL_DISTANCE = 23  # The arc on the geoid.
    ASTRONOMIC_LATITUDE = 24
    ASTRONOMIC_LONGITUDE = 25
    ELLIPSOIDAL_HEIGHT_DIFFERENCE = 26


@dataclass(frozen=True)
class Traits:
    name: str  # As written in tables.
    stations: int  # 1: from; 2: from, to; 3: from, to, backsight.
    horizontal: bool  # Whether it involves its stations' positions, in the local model.
    vertical: bool  # Whether it involves their heights.
    angular: bool = False
    wraps: bool = False  # Equal to itself after a full turn.
    earth_only: bool = False
    component: str | None = None


TRAITS = {
    Type.HEIGHT_DIFFERENCE: Traits("height_difference", 2, False, True),
    Type.DISTANCE: Traits("distance", 2, True, False),
    Type.SLOPE_DISTANCE: Traits("slope_distance", 2, True, True),
    Type.DIRECTION: Traits("direction", 2, True, False, angular=True, wraps=True),
    Type.ANGLE: Traits("angle", 3, True, False, angular=True, wraps=True),
    Type.AZIMUTH: Traits("azimuth", 2, True, False, angular=True, wraps=True),
    Type.ASTRONOMIC_AZIMUTH: Traits("astronomic_azimuth", 2, True, False, angular=True, wraps=True),
    Type.ZENITH: Traits("zenith", 2, True, True, angular=True),
    Type.VERTICAL_ANGLE: Traits("vertical_angle", 2, True, True, angular=True),
    Type.PSEUDORANGE: Traits("pseudorange", 2, True, True),
    Type.VECTOR_X: Traits("vector", 2, True, False, component="x"),
    Type.VECTOR_Y: Traits("vector", 2, True, False, component="y"),
    Type.VECTOR_Z: Traits("vector", 2, False, True, component="z"),
    Type.X: Traits("x", 1, True, False),
    Type.Y: Traits("y", 1, True, False),
    Type.Z: Traits("z", 1, False, True),
    Type.LAT: Traits("lat", 1, True, False, angular=True, earth_only=True),
    Type.LON: Traits("lon", 1, True, False, angular=True, wraps=True, earth_only=True),
    Type.H: Traits("h", 1, False, True, earth_only=True),
    Type.ORTHOMETRIC_HEIGHT: Traits("orthometric_height", 1, False, True),
    Type.EASTING: Traits("easting", 1, True, False, earth_only=True),
    Type.NORTHING: Traits("northing", 1, True, False, earth_only=True),
    Type.CHORD: Traits("chord", 2, True, False, earth_only=True),
    Type.SEA_LEVEL_DISTANCE: Traits("sea_level_distance", 2, True, False, earth_only=True),
    Type.ASTRONOMIC_LATITUDE: Traits("astronomic_latitude", 1, True, False, angular=True, earth_only=True),
    Type.ASTRONOMIC_LONGITUDE: Traits(
        "astronomic_longitude", 1, True, False, angular=True, wraps=True, earth_only=True
    ),
    Type.ELLIPSOIDAL_HEIGHT_DIFFERENCE: Traits("ellipsoidal_height_difference", 2, False, True, earth_only=True),
}

# Scalar types by the name in an observations table. Vectors have a table of their own.
TYPE_BY_NAME = {traits.name: code for code, traits in TRAITS.items() if traits.component is None}

# Look-up arrays, indexed by a column of type codes.
NAMES = [TRAITS[code].name for code in Type]
STATION_COUNT = np.array([TRAITS[code].stations for code in Type], np.int8)
HORIZONTAL = np.array([TRAITS[code].horizontal for code in Type])
VERTICAL = np.array([TRAITS[code].vertical for code in Type])
ANGULAR = np.array([TRAITS[code].angular for code in Type])
WRAPS = np.array([TRAITS[code].wraps for code in Type])
EARTH_ONLY = np.array([TRAITS[code].earth_only for code in Type])


def among(*codes: Type) -> np.ndarray:
    """A look-up array that is true for the given types: `among(Type.ZENITH)[observations.type]`."""
    return np.isin(np.arange(len(Type)), codes)


VECTOR = among(Type.VECTOR_X, Type.VECTOR_Y, Type.VECTOR_Z)
CARTESIAN_COORDINATE = among(Type.X, Type.Y, Type.Z)
DISTANCES = among(Type.DISTANCE, Type.SLOPE_DISTANCE, Type.CHORD, Type.SEA_LEVEL_DISTANCE)
AZIMUTHS = among(Type.AZIMUTH, Type.ASTRONOMIC_AZIMUTH)
VERTICAL_ANGLES = among(Type.ZENITH, Type.VERTICAL_ANGLE)
