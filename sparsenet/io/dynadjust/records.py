"""The vocabulary of DNA and DynaML, and their records as columns."""

import re
from calendar import isleap
from dataclasses import dataclass, field
from datetime import date, timedelta

import numpy as np
import polars as pl

from sparsenet.arrays import Floats, Ints
from sparsenet.network.types import Type, among

SCALAR_TYPES = {
    "A": Type.ANGLE,
    "B": Type.AZIMUTH,
    "C": Type.CHORD,
    "D": Type.DIRECTION,
    "E": Type.DISTANCE,
    "H": Type.ORTHOMETRIC_HEIGHT,
    "I": Type.ASTRONOMIC_LATITUDE,
    "J": Type.ASTRONOMIC_LONGITUDE,
    "K": Type.ASTRONOMIC_AZIMUTH,
    "L": Type.HEIGHT_DIFFERENCE,
    "M": Type.SEA_LEVEL_DISTANCE,
    "P": Type.LAT,
    "Q": Type.LON,
    "R": Type.H,
    "S": Type.SLOPE_DISTANCE,
    "V": Type.ZENITH,
    "Z": Type.VERTICAL_ANGLE,
}
LETTERS = {int(code): letter for letter, code in SCALAR_TYPES.items()}
ALL_LETTERS = ", ".join(sorted([*SCALAR_TYPES, *"GXY"]))
TAKES_HEIGHTS = among(Type.SLOPE_DISTANCE, Type.ZENITH, Type.VERTICAL_ANGLE)
POSITION_ANGLES = among(Type.LAT, Type.LON, Type.ASTRONOMIC_LATITUDE, Type.ASTRONOMIC_LONGITUDE)

# A member is one baseline or point of a G, X or Y record. Its form says what its three values are.
BASELINE, XYZ, LL_ORTHOMETRIC, LL_ELLIPSOIDAL = range(4)
FORM_NAMES = {XYZ: "XYZ", LL_ORTHOMETRIC: "LLH", LL_ELLIPSOIDAL: "LLh"}
FORM_TYPES = np.array(
    [
        [Type.VECTOR_X, Type.VECTOR_Y, Type.VECTOR_Z],
        [Type.X, Type.Y, Type.Z],
        [Type.LAT, Type.LON, Type.ORTHOMETRIC_HEIGHT],
        [Type.LAT, Type.LON, Type.H],
    ],
    np.int8,
)
# Where entry (i, j) of a member's covariance is among its six numbers: the lower triangle, row by row.
TRIANGLE = np.array([[0, 1, 3], [1, 2, 4], [3, 4, 5]])
CROSS_COVARIANCES = [f"m{row}{column}" for row in "123" for column in "123"]


@dataclass
class Members:
    """Baselines and points, in metres and radians."""

    table: pl.DataFrame  # form, from, to, ignored, id, frame, epoch; for a reader line and order.
    values: Floats  # (n, 3)
    covariance: Floats  # (n, 6)
    pairs: Ints  # (m, 2): an earlier and a later member of one cluster.
    cross: Floats  # (m, 3, 3): rows belong to the earlier member.
    scales: Floats | None = None  # (n, 4): variance, latitude, longitude and height scales, not yet applied.


@dataclass
class FileRecords:
    """One file as read. `order` sorts its scalars and members together."""

    index: int
    name: str
    frame: str | None = None
    epoch: float | None = None
    stations: pl.DataFrame = field(default_factory=pl.DataFrame)  # As in Tables.
    scalars: pl.DataFrame = field(default_factory=pl.DataFrame)  # As Tables' observations, and order.
    members: Members | None = None


def coordinate_type(text: str) -> str | None:
    """XYZ, UTM, LLH or LLh. Case matters only in the last two, so `llh` could be either and is neither."""
    if text.upper() in ("XYZ", "UTM"):
        return text.upper()
    return text if text in ("LLH", "LLh") else None


def unknown_coordinate_type(text: str, known: str) -> str:
    if text.upper() == "LLH":
        return (
            f"the coordinate type '{text}' is ambiguous: write LLH for an orthometric height, or LLh for ellipsoidal."
        )
    return f"the coordinate type is '{text}', but must be {known}."


def point_form(text: str) -> int | None:
    return {name: form for form, name in FORM_NAMES.items()}.get(coordinate_type(text) or "")


def decimal_year(text: str) -> float | None:
    """The start of the day dd.mm.yyyy, or None if there is no such day."""
    parts = re.fullmatch(r"(\d\d?)\.(\d\d?)\.(\d{4})", text)
    try:
        day = date(int(parts[3]), int(parts[2]), int(parts[1])) if parts else None
    except ValueError:
        return None
    return day.year + (day.timetuple().tm_yday - 1) / (365 + isleap(day.year)) if day else None


def nearest_day(epoch: float) -> str:
    """dd.mm.yyyy of a decimal year."""
    year = int(epoch)
    day = date(year, 1, 1) + timedelta(round((epoch - year) * (365 + isleap(year))))
    return f"{day.day:02}.{day.month:02}.{day.year:04}"


def bad_epoch(text: str) -> str:
    return f"the epoch '{text}' is not a date written dd.mm.yyyy."


def set_name(file: int, line: int | str) -> str:
    """A name that no other direction set of the same reading has."""
    return f"D{file + 1}.{line}"
