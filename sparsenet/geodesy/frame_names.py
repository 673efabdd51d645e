"""Reference frames by the names that files give them."""

import re
from dataclasses import dataclass
from difflib import get_close_matches
from functools import cache
from typing import TYPE_CHECKING, Any

from sparsenet.errors import InputError
from sparsenet.geodesy.crs import horizontal_crs
from sparsenet.geodesy.ellipsoid import Ellipsoid

if TYPE_CHECKING:
    from pyproj import CRS

# Names that need no look-up to be trusted, so that the usual network never loads PROJ's database.
COMMON = re.compile(
    r"GDA94|GDA2020|ETRS89|NAD83|NAD832011|NZGD2000|SIRGAS2000|WGS84"
    r"|ITRF(8[89]|9[0-467]|20(00|05|08|14|20))|ETRF(89|9[0-467]|20(00|05|14|20))"
)
EARTH_FIXED = re.compile(r"ITRF|WGS")  # Frames in which the plates, and so all marks, move.
GEOCENTRIC_AXES = {
    "subtype": "Cartesian",
    "axis": [
        {"name": f"Geocentric {axis}", "abbreviation": axis, "direction": f"geocentric{axis}", "unit": "metre"}
        for axis in "XYZ"
    ],
}


@dataclass(frozen=True)
class Frame:
    name: str
    crs: "CRS"  # Geocentric.
    ellipsoid: Ellipsoid

    @property
    def earth_fixed(self) -> bool:
        return is_earth_fixed(self.name)


def key(name: str) -> str:
    """One spelling for 'WGS 84' and 'wgs84', and for 'ITRF1997' and 'ITRF97', and for SINEX's 'ITR14'.

    Each IGS frame realises the ITRF of its year, with no shift, rotation or scale between them.
    """
    plain = re.sub(r"[\s_()-]", "", name.upper())
    plain = re.sub(r"^([IE]TRF|ETRS|GDA|WGS)19(\d\d)$", r"\1\2", plain)
    plain = re.sub(r"^(?:ITR|IG[SB])(\d\d)$", r"ITRF\1", plain)
    return re.sub(r"^([IE]TRF)([0-2]\d)$", r"\g<1>20\2", plain)


def is_common(name: str) -> bool:
    return COMMON.fullmatch(key(name)) is not None


def is_earth_fixed(name: str) -> bool:
    return EARTH_FIXED.match(key(name)) is not None


@cache
def find_frame(name: str) -> Frame:
    """The frame with this name, or that of any CRS. The error is a clause, for the caller to place."""
    from pyproj import CRS

    codes = _codes()
    unknown = f"the reference frame {name!r} is not known."
    crs: Any
    if key(name) in codes:
        crs = CRS.from_epsg(codes[key(name)][0])
    else:
        try:
            crs = horizontal_crs(name)
        except InputError:
            crs = None
        # PROJ matches bare names loosely, and would take a misspelt frame for some other one.
        if crs is None or not (re.search(r"[:+\[{]|^\d+$", name) or key(crs.name) == key(name)):
            near = sorted(get_close_matches(key(name), codes, 5, 0.8), key=lambda match: not is_common(match))[:1]
            raise InputError(unknown + "".join(f" Did you mean {codes[match][1]}?" for match in near))
    base = crs.geodetic_crs
    if re.match(r"IG[Sb]\d", base.name) and key(base.name) in codes:
        return find_frame(base.name)
    if base.prime_meridian.longitude:
        raise InputError(f"the reference frame {name!r} does not count longitude from Greenwich.")
    figure = Ellipsoid(base.ellipsoid.semi_major_metre, base.ellipsoid.inverse_flattening)
    if not base.is_geocentric:
        listed = CRS.from_epsg(codes[key(base.name)][0]) if key(base.name) in codes else base
        if listed.is_geocentric and listed.datum == base.datum:
            base = listed
        else:
            datum = {part: value for part, value in base.to_json_dict().items() if part.startswith("datum")}
            base = CRS({"type": "GeodeticCRS", "name": base.name, "coordinate_system": GEOCENTRIC_AXES, **datum})
    return Frame(base.name if base.name != "unknown" else name, base, figure)


@cache
def _codes() -> dict[str, tuple[str, str]]:
    """EPSG code and name by key. A geocentric CRS wins over the geographic one of the same name."""
    from pyproj.database import query_crs_info
    from pyproj.enums import PJType

    kinds = (PJType.GEOGRAPHIC_2D_CRS, PJType.GEOCENTRIC_CRS)
    listed = sorted(query_crs_info("EPSG", list(kinds)), key=lambda info: info.type == PJType.GEOCENTRIC_CRS)
    return {key(info.name): (info.code, info.name) for info in listed if not re.match(r"IG[Sb]\d", info.name)}
