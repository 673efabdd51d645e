"""The settings table: what is said of the whole network. Read and written here, so that the two agree."""

import math
from collections.abc import Callable
from typing import Any

from sparsenet.io.native.epochs import decimal_year
from sparsenet.io.native.header import keyword, suggestion
from sparsenet.io.native.sheet import Sheet, quoted
from sparsenet.network.model import Settings


def _one_of(*words: str) -> tuple[Callable[[str], Any], str]:
    return lambda text: text.lower() if text.lower() in words else None, "one of " + ", ".join(words)


def _number(allowed: Callable[[float], bool]) -> Callable[[str], float | None]:
    def parse(text: str) -> float | None:
        try:
            number = float(text.replace(",", "."))
        except ValueError:
            return None
        return number if math.isfinite(number) and allowed(number) else None

    return parse


# Each setting's parser, which gives None for a bad value, and what it expects.
_SETTINGS: dict[str, tuple[Callable[[str], Any], str]] = {
    "title": (str, "text"),
    "model": _one_of("local", "geocentric"),
    "crs": (str, "text"),
    "semi_major_axis": (_number(lambda metres: metres > 1000), "a length in metres"),
    "inverse_flattening": (_number(lambda inverse: inverse == 0 or inverse > 1), "a number over 1, or 0 for a sphere"),
    "frame": (str, "text"),
    "epoch": (decimal_year, "a decimal year, or a date such as 2020-01-31"),
    "result_axes": _one_of("en", "ne", "es", "se", "wn", "nw", "ws", "sw"),
    "result_angles": _one_of("clockwise", "counterclockwise"),
    "sigma": _one_of("apriori", "aposteriori"),
    "confidence": (_number(lambda level: 0 < level < 1), "a number between 0 and 1"),
    "misclosure_limit": (_number(lambda metres: metres >= 0), "a length in metres"),
}
_ELLIPSOID = ("semi_major_axis", "inverse_flattening")


def read_settings(sheets: list[Sheet]) -> Settings:
    values: dict[str, Any] = {}
    places: dict[str, str] = {}
    for sheet in sheets:
        sheet.require("setting")
        faults: dict[int, str] = {}
        for row, (cell, text) in enumerate(zip(sheet.columns["setting"], sheet.columns["value"], strict=True)):
            if sheet.bad[row]:
                continue
            name = keyword(cell)
            if name not in _SETTINGS:
                faults[row] = f"the setting {quoted(cell)} is unknown. {suggestion(cell, _SETTINGS)}"
            elif text is None:
                continue
            elif (value := _SETTINGS[name][0](text)) is None:
                faults[row] = f"{name} is {quoted(text)}, but must be {_SETTINGS[name][1]}."
            elif values.setdefault(name, value) != value:
                faults[row] = f"{name} is set to another value in {places[name]}."
            else:
                places.setdefault(name, sheet.place(row))
        sheet.reading.problems.add_each(faults, lambda row, s=sheet, f=faults: f"{s.place(row)}: {f[row]}")  # type: ignore[misc]

    given = [name for name in _ELLIPSOID if name in values]
    if len(given) == 1:
        sheets[0].reading.problems.add(places[given[0]], None, f"an ellipsoid needs both {' and '.join(_ELLIPSOID)}.")
    shape = tuple(values.pop(name) for name in given)
    axes, sense = values.pop("result_axes", None), values.pop("result_angles", None)
    return Settings(
        **values,
        ellipsoid=(shape[0], shape[1]) if len(shape) == 2 else None,
        axes=axes,
        counterclockwise=sense == "counterclockwise" if sense else None,
    )


def setting_rows(settings: Settings) -> dict[str, str]:
    """The rows of a settings table that reads back as `settings`."""
    values = {
        **vars(settings),
        **dict(zip(_ELLIPSOID, settings.ellipsoid or (), strict=False)),
        "result_axes": settings.axes,
        "result_angles": {None: None, False: "clockwise", True: "counterclockwise"}[settings.counterclockwise],
    }
    return {name: str(values[name]) for name in _SETTINGS if values.get(name) not in (None, "")}
