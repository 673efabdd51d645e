"""The columns of DNA 3.01 records."""

from typing import NamedTuple


class Field(NamedTuple):
    name: str  # As in messages.
    start: int  # From 0.
    stop: int

    @property
    def width(self) -> int:
        return self.stop - self.start


LINE_END = 1 << 30

NAME = Field("name", 0, 20)
CONSTRAINTS = Field("constraints", 20, 23)
COORDINATE_TYPE = Field("coordinate type", 23, 27)
COORDINATES = [
    Field(f"{nth} coordinate", 27 + 20 * i, 47 + 20 * i) for i, nth in enumerate(["first", "second", "third"])
]
ZONE = Field("zone", 87, 90)
DESCRIPTION = Field("description", 90, LINE_END)

FIRST = Field("first station", 2, 22)
SECOND = Field("second station", 22, 42)
THIRD = Field("third station", 42, 62)
COUNT = Field("count", 42, 62)
LINEAR = Field("value", 62, 76)
ANGLE = Field("angle", 76, 90)
SD = Field("standard deviation", 90, 99)
HEIGHTS = [Field("instrument height", 99, 106), Field("target height", 106, 113)]
SCALES = [
    Field(f"{name} scale", 62 + 10 * i, 72 + 10 * i)
    for i, name in enumerate(["variance", "latitude", "longitude", "height"])
]
FRAME = Field("frame", 102, 122)
EPOCH = Field("epoch", 122, 142)
ID = Field("id", 142, 152)
CLUSTER_ID = Field("cluster id", 152, 162)

MARGIN = Field("margin", 0, 62)
VALUE = Field("value", 62, 82)
COVARIANCES = [Field("covariance", 82 + 20 * i, 102 + 20 * i) for i in range(3)]
