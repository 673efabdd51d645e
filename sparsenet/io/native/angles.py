"""Angles as people write them: plain numbers in a unit, or degrees, minutes and seconds."""

from math import pi

import numpy as np
import polars as pl

from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.io.native.sheet import Sheet

DEG, GON, DMS, METRE = range(4)
ANGLE_UNITS = {"deg": DEG, "gon": GON, "dms": DMS}
UNITS = {
    **ANGLE_UNITS,
    **dict.fromkeys(("degree", "degrees", "°"), DEG),
    **dict.fromkeys(("gons", "grad", "grads"), GON),
    **dict.fromkeys(("m", "metre", "metres", "meter", "meters"), METRE),
}

_NUMBER = r"[0-9]+(?:\.[0-9]*)?"
_COMMON = r"^[0-9]{1,3}-[0-9]{1,2}-[0-9]{1,2}(?:\.[0-9]+)?$"
_WITH_SIGNS = (
    rf"^(?<before>[NSEW])?\s*(?<sign>[+-])?\s*(?<degrees>{_NUMBER})\s*(?:°\s*"
    rf"""(?:(?<minutes>{_NUMBER})\s*(?:'\s*(?:(?<seconds>{_NUMBER})\s*"?)?)?)?)?\s*(?<after>[NSEW])?$"""
)
# Each typed form, rewritten in turn towards 40°12'12.35".
_FORMS = [
    (r"[º˚⁰∘ᵒ]", "°"),
    (r"[′’‘‛´`ʹʼ＇]", "'"),
    (r"''|[″”“‟„ʺ˝¨＂]", '"'),
    (r"[‐‑‒–—−]", "-"),
    (",", "."),
    (r"""([0-9])(["°'])(\.[0-9]+)\s*([NSEW]?)$""", "${1}${3}${2}${4}"),
    (r"([0-9])\s*D\s*([0-9]+)\s*M\s*([0-9.]+)\s*S", "${1}°${2}'${3}"),
    (r"([0-9])\s*[DO^*]\s*([0-9]+)\s*'", "${1}°${2}'"),
    (r"([0-9])(?:\s*[-:°]\s*|\s+)([0-9]{1,2})(?:\s*[-:]\s*|\s+)([0-9])", "${1}°${2}'${3}"),
]


def read_degrees(sheet: Sheet, column: str, hemispheres: str) -> Floats:
    """A column of latitudes or longitudes, whose plain numbers are always degrees."""
    values = sheet.plain_numbers(column)
    written = sheet.given(column) & np.isnan(values)
    if written.any():
        values = values.copy()
        values[written] = _sexagesimal(sheet, column, written, np.full(len(sheet), hemispheres))
    sheet.check_finite(column, values)
    return values


def read_values(sheet: Sheet, angular: Flags, unit: Ints, hemispheres: np.ndarray) -> tuple[Floats, Flags]:
    """The `value` column in metres and radians, and which rows were in gon.

    `hemispheres` holds, for each row, the letters that may give its sign: "NS", "EW" or "".
    """
    values = sheet.plain_numbers("value").copy()
    written = angular & sheet.given("value") & np.isnan(values)
    packed = angular & (unit == DMS) & np.isfinite(values)
    if packed.any():
        values[packed] = _unpack(sheet, packed, values[packed])
    if written.any():
        values[written] = _sexagesimal(sheet, "value", written, hemispheres)
    sheet.check_finite("value", values)
    in_gon = angular & (unit == GON) & ~written
    values[angular] *= np.where(in_gon[angular], pi / 200, pi / 180)
    return values, in_gon


def read_sds(sheet: Sheet, in_arcseconds: Flags) -> Floats:
    """The `sd` column. One in arcseconds may carry the seconds sign."""
    sds = sheet.plain_numbers("sd")
    signed = in_arcseconds & sheet.given("sd") & np.isnan(sds)
    if signed.any():
        sds = sds.copy()
        text = _standard(sheet.columns["sd"].cast(pl.String).filter(signed))
        sds[signed] = text.str.extract(rf'^({_NUMBER})\s*"$').cast(pl.Float64).to_numpy()
    sheet.check_finite("sd", sds)
    return sds


def _standard(cells: pl.Series) -> pl.Series:
    text = pl.first().str.to_uppercase()
    for form, standard in _FORMS:
        text = text.str.replace_all(form, standard)
    return cells.to_frame().select(text).to_series()


def _unpack(sheet: Sheet, rows: Flags, packed: Floats) -> Floats:
    # Rounding first keeps 40.30, which is 40.2999... in binary, from becoming 29 minutes and 100 seconds.
    degrees, rest = np.divmod(np.round(np.minimum(np.abs(packed), 1e200) * 1e4, 8), 1e4)
    minutes, seconds = np.divmod(np.round(rest, 8), 100)
    return np.copysign(_join(sheet, "value", rows, degrees, minutes, seconds), packed)


def _sexagesimal(sheet: Sheet, column: str, rows: Flags, hemispheres: np.ndarray) -> Floats:
    """Degrees, for the given rows."""
    cells = sheet.columns[column].cast(pl.String).filter(rows)
    if cells.str.contains(_COMMON).all():
        fields = cells.str.split_exact("-", 2).struct.unnest()
        return _join(sheet, column, rows, *(field.cast(pl.Float64).to_numpy() for field in fields))

    parts = _standard(cells).str.extract_groups(_WITH_SIGNS).struct.unnest()
    degrees, minutes, seconds = (parts[name].cast(pl.Float64).to_numpy() for name in ("degrees", "minutes", "seconds"))
    before, sign, after = (parts[name].fill_null("").to_numpy().astype("U1") for name in ("before", "sign", "after"))
    letter = np.strings.add(before, after)
    malformed = np.isnan(degrees) | ((degrees % 1 > 0) & ~np.isnan(minutes)) | ((minutes % 1 > 0) & ~np.isnan(seconds))
    malformed |= (letter != "") & ((sign != "") | (np.strings.str_len(letter) > 1))
    malformed |= np.strings.find(hemispheres[rows], letter) < 0
    sheet.fault(
        _spread(rows, malformed),
        lambda row: (
            f"{column} is {sheet.quote(column, row)}, which is not an angle. "
            "Write a finite number, or degrees, minutes and seconds such as 40-12-12.35."
        ),
    )
    angle = _join(sheet, column, rows, degrees, np.nan_to_num(minutes), np.nan_to_num(seconds))
    return np.where((sign == "-") | (letter == "S") | (letter == "W"), -angle, angle)


def _join(sheet: Sheet, column: str, rows: Flags, degrees: Floats, minutes: Floats, seconds: Floats) -> Floats:
    """Decimal degrees. Exactly 60 seconds carries over."""
    for impossible, part in [(minutes >= 60, "60 minutes or more"), (seconds > 60, "more than 60 seconds")]:
        sheet.fault(
            _spread(rows, impossible),
            lambda row, part=part: f"the angle {sheet.quote(column, row)} is impossible: it has {part}.",  # type: ignore[misc]
        )
    return degrees + minutes / 60 + seconds / 3600


def _spread(rows: Flags, among_them: Flags) -> Flags:
    flags = np.zeros(len(rows), bool)
    flags[rows] = among_them
    return flags
