"""Write adjusted stations and their full covariance as SINEX 2.02."""

import re
from collections.abc import Iterable, Iterator, Sequence
from datetime import UTC, datetime
from os import PathLike

import numpy as np

from sparsenet.arrays import Floats
from sparsenet.errors import InputError, name_some
from sparsenet.geodesy.ellipsoid import Ellipsoid
from sparsenet.io.sinex.epochs import time_text
from sparsenet.version import __version__

_AGENCY = "---"
_COMBINED = "C"  # The technique: an adjustment may mix any.
_MOST_PARAMETERS = 99_999


def write_solution(
    path: str | PathLike[str],
    names: Sequence[str],
    xyz: Floats,
    covariance: Floats,
    ellipsoid: Ellipsoid,
    frame: str | None,
    epoch: float | None,
    variance_factor: float | None,
) -> None:
    """`xyz` (n, 3) is geocentric, in metres. `covariance` (3n, 3n) is in the same axes, and is written as it is:
    `variance_factor` only records the factor that it already includes. `epoch` is a decimal year."""
    names = list(names)
    require_site_codes(names)
    known = np.isfinite(xyz).all(axis=1) & np.isfinite(covariance.diagonal()).reshape(-1, 3).all(axis=1)
    if not known.all():
        unknown = name_some([names[i] for i in np.flatnonzero(~known)])
        raise InputError(f"SINEX needs X, Y and Z with their covariance, which are not known for {unknown}.")
    time, now = time_text(epoch), datetime.now(UTC)
    made = f"{now:%y:%j}:{now.hour * 3600 + now.minute * 60 + now.second:05}"
    sd = np.sqrt(np.maximum(covariance.diagonal(), 0))
    blocks = {
        "FILE/REFERENCE": [f" {'OUTPUT':18} Adjusted coordinates", f" {'SOFTWARE':18} sparsenet {__version__}"],
        "FILE/COMMENT": [f" Reference frame: {' '.join(frame.split())}"] if frame else [],
        "SITE/ID": _sites(names, ellipsoid.geodetic(xyz)),
        "SOLUTION/EPOCHS": [f" {name:4}  A    1 {_COMBINED} {time} {time} {time}" for name in names],
        "SOLUTION/STATISTICS": [f" {'VARIANCE FACTOR':30} {variance_factor:22.15E}"] if variance_factor else [],
        "SOLUTION/ESTIMATE": [
            f" {i + 1:5} STA{'XYZ'[i % 3]}   {names[i // 3]:4}  A    1 {time} m    {1 if sd[i] else 0} "
            f"{value:21.14E} {sd[i]:11.5E}"
            for i, value in enumerate(xyz.ravel())
        ],
        "SOLUTION/MATRIX_ESTIMATE L COVA": _lower_triangle(covariance),
    }
    with open(path, "w", encoding="ascii", errors="replace", newline="\n") as file:
        file.write(f"%=SNX 2.02 {_AGENCY} {made} {_AGENCY} {time} {time} {_COMBINED} {xyz.size:05} 1 S\n")
        for title, lines in blocks.items():
            file.writelines(_block(title, lines) if lines else [])
        file.write("%ENDSNX\n")


def require_site_codes(names: Sequence[str]) -> None:
    """Raises InputError unless these stations can be the sites of one file. Cheap, so call it before adjusting."""
    if unfit := [name for name in names if not re.fullmatch("[!-~]{1,4}", name)]:
        raise InputError(
            "A SINEX site code has at most 4 ASCII characters and no spaces, so these stations cannot be written: "
            f"{name_some(unfit)}. Rename them, or leave them out."
        )
    if len(set(names)) < len(names):
        raise InputError("A station is named twice among those chosen for SINEX.")
    if not 0 < 3 * len(names) <= _MOST_PARAMETERS:
        raise InputError(f"A SINEX file holds 1 to {_MOST_PARAMETERS // 3:,} stations, not {len(names):,}.")


def _block(title: str, lines: Iterable[str]) -> Iterator[str]:
    yield f"+{title}\n"
    yield from (f"{line}\n" for line in lines)
    yield f"-{title}\n"


def _sites(names: list[str], position: Floats) -> list[str]:
    return [
        f" {name:4}  A {'-' * 9} {_COMBINED} {name:22} {_angle(lon % (2 * np.pi))} {_angle(lat)} {height:7.1f}"
        for name, (lon, lat, height) in zip(names, position, strict=True)
    ]


def _angle(radians: float) -> str:
    minutes, tenths = divmod(round(abs(np.degrees(radians)) * 36_000), 600)
    degrees = f"{'-' if radians < 0 else ''}{minutes // 60}"
    return f"{degrees:>3} {minutes % 60:2} {tenths / 10:4.1f}"


def _lower_triangle(covariance: Floats) -> Iterator[str]:
    for row in range(len(covariance)):
        # An exponent of three digits would not fit its field.
        cells = [f" {value if abs(value) > 1e-99 else 0:21.14E}" for value in covariance[row, : row + 1].tolist()]
        for column in range(0, row + 1, 3):
            yield f" {row + 1:5} {column + 1:5}{''.join(cells[column : column + 3])}"
