"""The native tables' columns, and how a header tells which table it heads."""

import csv
import difflib
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

RESULT = "result"
TITLE_LINES = 200  # The header must be among this many lines.
SEPARATORS = ",;\t|"

VECTOR_COMPONENTS = ("dx", "dy", "dz")
VECTOR_COVARIANCES = ("cxx", "cxy", "cxz", "cyy", "cyz", "czz")
HEIGHTS = ("instrument_height", "target_height")
COORDINATES = ("x", "y", "z", "lat", "lon", "easting", "northing", "h", "orthometric_height")


@dataclass(frozen=True)
class Layout:
    required: tuple[str, ...]
    optional: tuple[str, ...]
    numbers: tuple[str, ...]  # Columns that hold nothing but numbers.
    numbers_or_text: tuple[str, ...] = ()  # Angles and dates.

    @property
    def columns(self) -> tuple[str, ...]:
        return self.required + self.optional


_SHARED = ("id", *HEIGHTS, "frame", "epoch", "group", "ignore")
LAYOUTS = {
    "stations": Layout(
        ("id",),
        (*COORDINATES, "zone", "fix", "datum", "exclude", "description"),
        ("x", "y", "z", "easting", "northing", "h", "orthometric_height"),
        ("lat", "lon"),
    ),
    "observations": Layout(
        ("type", "from", "value"),
        ("to", "sd", "unit", "backsight", "set", "series", "face", "length", *_SHARED),
        ("sd", "length", "series", *HEIGHTS),
        ("value", "epoch"),
    ),
    "vectors": Layout(
        ("from", "to", *VECTOR_COMPONENTS, "cxx", "cyy", "czz"),
        ("cxy", "cxz", "cyz", *_SHARED),
        (*VECTOR_COMPONENTS, *VECTOR_COVARIANCES, *HEIGHTS),
        ("epoch",),
    ),
    "covariances": Layout(("first", "second", "covariance"), (), ("covariance",)),
    "geoid": Layout(("id",), ("undulation", "xi", "eta"), ("undulation", "xi", "eta")),
    "settings": Layout(("setting", "value"), (), ()),
}

# Words that people use for a column, where spelling alone would suggest the wrong one or none.
_SYNONYMS = {
    **dict.fromkeys(("name", "station", "point", "mark"), "id"),
    **dict.fromkeys(("sigma", "stdev", "std", "stddev", "standard_deviation"), "sd"),
    **dict.fromkeys(("height", "elevation"), "orthometric_height"),
    **{"latitude": "lat", "longitude": "lon", "e": "easting", "n": "northing", "ellipsoidal_height": "h"},
    **{"hi": "instrument_height", "ht": "target_height", "dh": "height_difference", "bearing": "azimuth"},
}
_RESULT_PAIRS = ({"adjusted", "residual"}, {"residual", "reason"}, {"zenith_back", "excess"})
_RESULT_COLUMNS = {"sd_x", "sd_y", "sd_z", "sd_e", "sd_n", "sd_u", "ellipse_a", "redundancy", "variance_factor"}


@dataclass(frozen=True)
class Header:
    table: str  # A key of LAYOUTS, or RESULT.
    cells: list[str]  # As written.
    line: int
    separator: str = ""

    @property
    def names(self) -> list[str]:
        return [keyword(cell) for cell in self.cells]


def keyword(text: str) -> str:
    """A column name or keyword in its standard spelling: 'Slope Distance' is slope_distance."""
    return re.sub(r"[\s_-]+", "_", text.strip().strip("\ufeff\"'#").strip().lower())


def suggestion(word: str, known: Iterable[str]) -> str:
    """A sentence that gives the nearest known name, or else all of them."""
    names, word = list(known), keyword(word[:100])
    meant = [_SYNONYMS.get(word), re.split(r"_?[(\[]", word)[0], *difflib.get_close_matches(word, names, 1, 0.5)]
    nearest = next((name for name in meant if name in names), None)
    return f"Did you mean '{nearest}'?" if nearest else f"Known names: {', '.join(names)}."


def table_named_by(names: set[str]) -> str | None:
    """The table that has these columns, even if some are missing or misspelt."""
    if _is_result(names):
        return RESULT
    if {"setting", "value"} <= names:
        return "settings"
    if len(names & {"first", "second", "covariance"}) >= 2:
        return "covariances"
    if len(names & {*VECTOR_COMPONENTS, *VECTOR_COVARIANCES}) >= 2 and not {"type", "value"} <= names:
        return "vectors"
    if len(names & {"type", "from", "to", "value", "sd"}) >= 3:
        return "observations"
    of_stations = names & {*COORDINATES, "fix", "datum", "exclude"}
    if len(of_stations) + ("id" in names) >= 2:
        return "stations"
    return "geoid" if "id" in names and names & {"undulation", "xi", "eta"} else None


def _is_result(names: set[str]) -> bool:
    return (
        ("status" in names and bool(names & _RESULT_COLUMNS))
        or any(pair <= names for pair in _RESULT_PAIRS)
        or ({"value", "sd", "unit"} <= names and not names & {"from", "to"})
    )


def find_header(candidates: Iterable[tuple[int, str, Sequence[str]]]) -> Header | None:
    """The first (line, separator, cells) that is a whole header, or else the first that comes close."""
    close = None
    for line, separator, cells in candidates:
        names = {keyword(cell) for cell in cells} - {""}
        table = table_named_by(names)
        if table == RESULT or (table and names.issuperset(LAYOUTS[table].required)):
            return Header(table, list(cells), line, separator)
        if names in ({"id"}, {"id", "description"}):
            table = "stations"
        if table and not close:
            close = Header(table, list(cells), line, separator)
    return close


def find_text_header(head: bytes) -> Header | None:
    """The header of a CSV file, from its first bytes."""
    lines = head.decode(errors="replace").split("\n", TITLE_LINES)[:TITLE_LINES]
    return find_header(
        (number, separator, split_line(line, separator))
        for number, line in enumerate(lines, 1)
        for separator in sorted((mark for mark in SEPARATORS if mark in line), key=line.count, reverse=True) or ","
    )


def split_line(line: str, separator: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        return line.split(separator)
