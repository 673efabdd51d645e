"""Geoid grids that PROJ reads: GTX and GeoTIFF. They hold N alone, so the deflections come from its slope."""

import os
import shutil
import struct
import subprocess
import sys
import weakref
from pathlib import Path
from tempfile import mkdtemp

import numpy as np

from sparsenet.arrays import Floats
from sparsenet.errors import InputError
from sparsenet.geodesy.crs import displaced, offline
from sparsenet.geodesy.ellipsoid import GRS80
from sparsenet.geodesy.ntv2 import LARGEST_UNDULATION

TIFF_MARKS = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
GTX_HEADER = struct.Struct(">4d2i")
SLOPE_STEPS = (1000.0, 30.0)  # Metres to each side of a station. The shorter serves grids too small for the longer.
TRIAL = "import sys, pyproj; pyproj.Transformer.from_pipeline(sys.argv[1])"


def suffix_of(head: bytes) -> str | None:
    """The extension by which PROJ knows a file that starts so, or None if it is neither kind of grid."""
    if head.startswith(TIFF_MARKS):
        return ".tif"
    if len(head) < GTX_HEADER.size:
        return None
    # GTX has no signature, only a header of origin, spacing and size that text cannot imitate.
    south, west, row_step, column_step, rows, columns = GTX_HEADER.unpack_from(head)
    spaced = 1e-7 < row_step < 90 and 1e-7 < column_step < 180
    return ".gtx" if abs(south) <= 91 and abs(west) <= 361 and spaced and rows > 1 and columns > 1 else None


class ProjGrid:
    def __init__(self, file: Path, head: bytes) -> None:
        from pyproj import Transformer
        from pyproj.exceptions import ProjError

        # PROJ goes by a grid's extension, splits its name at commas and caches it by name, so it gets a fresh alias.
        alias = Path(mkdtemp(prefix="sparsenet-")) / f"geoid{suffix_of(head)}"
        weakref.finalize(self, shutil.rmtree, alias.parent, ignore_errors=True)
        try:
            alias.symlink_to(file.resolve())
        except OSError:
            shutil.copyfile(file, alias)
        pipeline = f'+proj=vgridshift +grids="{alias}" +multiplier=1'
        unreadable = InputError(f"{file}: PROJ cannot read this as a geoid grid. It may be damaged.")
        if alias.suffix == ".gtx":
            rows, columns = GTX_HEADER.unpack_from(head)[4:]
            if file.stat().st_size < GTX_HEADER.size + 4 * rows * columns:
                raise InputError(f"{file}: the GTX grid is damaged: it ends before its {rows * columns:,} nodes do.")
        elif _kills_proj(pipeline):
            raise unreadable
        try:
            with offline():
                self._shift = Transformer.from_pipeline(pipeline)
        except ProjError:
            raise unreadable from None

    def interpolate(self, lon: Floats, lat: Floats) -> Floats:
        """(n, 3): N as PROJ interpolates it, ξ = −∂N/∂north and η = −∂N/∂east. NaN off the grid."""
        values = np.full((len(lon), 3), np.nan)
        values[:, 0] = self._undulation(lon, lat)
        for step in SLOPE_STEPS:
            for column, (east, north) in ((1, (0.0, step)), (2, (step, 0.0))):
                rows = np.isnan(values[:, column]) & ~np.isnan(values[:, 0])
                ahead = self._undulation(*displaced(GRS80, lon[rows], lat[rows], east, north)) - values[rows, 0]
                behind = values[rows, 0] - self._undulation(*displaced(GRS80, lon[rows], lat[rows], -east, -north))
                ahead, behind = np.where(np.isnan(ahead), behind, ahead), np.where(np.isnan(behind), ahead, behind)
                values[rows, column] = -(ahead + behind) / (2 * step)
        return values

    def _undulation(self, lon: Floats, lat: Floats) -> Floats:
        lon, lat = (np.append(values, [0.0, 0.0]) for values in (lon, lat))  # One element would be taken for a scalar.
        with offline():
            heights = self._shift.transform(lon, lat, np.zeros(len(lon)), radians=True)[2][:-2]
        return np.where(np.abs(heights) <= LARGEST_UNDULATION, heights, np.nan)


def _kills_proj(pipeline: str) -> bool:
    """Some damaged TIFF directories crash PROJ outright, so another process opens the file first."""
    environment = os.environ | {"PROJ_NETWORK": "OFF"}
    trial = subprocess.run([sys.executable, "-P", "-c", TRIAL, pipeline], env=environment, capture_output=True)
    return trial.returncode not in (0, 1)
