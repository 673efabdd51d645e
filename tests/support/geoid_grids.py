"""Geoid grids written from a function of longitude and latitude in degrees."""

import struct

import numpy as np


def ntv2(sub_grids, order="<", target="AHD_1971"):
    """Each sub-grid is (south, north, west, east, step, field); `field` gives N, ξ″ and η″."""

    def record(name, value):
        if isinstance(value, str):
            return name.ljust(8).encode() + value.ljust(8).encode()
        return name.ljust(8).encode() + struct.pack(order + ("i4x" if isinstance(value, int) else "d"), value)

    header = {"NUM_OREC": 11, "NUM_SREC": 11, "NUM_FILE": len(sub_grids), "GS_TYPE": "SECONDS", "VERSION": "1"}
    header |= {"SYSTEM_F": "GDA94", "SYSTEM_T": target}
    header |= {"MAJOR_F": 6378137.0, "MINOR_F": 6356752.314, "MAJOR_T": 6378137.0, "MINOR_T": 6356752.314}
    data = b"".join(record(*item) for item in header.items())
    for number, (south, north, west, east, step, field) in enumerate(sub_grids):
        lon, lat = np.meshgrid(_nodes(west, east, step)[::-1], _nodes(south, north, step))
        header = {"SUB_NAME": f"G{number}", "PARENT": "G0" if number else "NONE", "CREATED": "", "UPDATED": ""}
        limits = {"S_LAT": south, "N_LAT": north, "E_LONG": -east, "W_LONG": -west, "LAT_INC": step, "LONG_INC": step}
        header |= {name: 3600.0 * value for name, value in limits.items()} | {"GS_COUNT": lon.size}
        data += b"".join(record(*item) for item in header.items())
        data += np.stack([*field(lon, lat), 0 * lon], axis=-1).astype(order + "f4").tobytes()
    return data + record("END", "")


def gtx(south, north, west, east, step, field):
    heights = field(*np.meshgrid(_nodes(west, east, step), _nodes(south, north, step)))[0]
    return struct.pack(">4d2i", south, west, step, step, *heights.shape) + heights.astype(">f4").tobytes()


def geotiff(south, north, west, east, step, field):
    heights = field(*np.meshgrid(_nodes(west, east, step), _nodes(south, north, step)[::-1]))[0]
    pixels = heights.astype("<f4").tobytes()
    scale, tie = struct.pack("<3d", step, step, 0), struct.pack("<6d", 0, 0, 0, west, north, 0)
    keys = struct.pack("<12H", 1, 1, 0, 2, 1024, 0, 1, 2, 1025, 0, 1, 2)  # Geographic, and each pixel is a point.
    rows, columns = heights.shape
    plain = {256: columns, 257: rows, 258: 32, 259: 1, 262: 1, 273: 104, 277: 1, 278: rows, 279: len(pixels), 339: 3}
    tags = [(tag, 4, 1, value) for tag, value in plain.items()]
    tags += [(33550, 12, 3, 8), (33922, 12, 6, 32), (34735, 3, 12, 80)]
    directory = struct.pack("<H", len(tags)) + b"".join(struct.pack("<2H2I", *tag) for tag in tags) + bytes(4)
    return b"II*\0" + struct.pack("<I", 104 + len(pixels)) + scale + tie + keys + pixels + directory


def _nodes(first, last, step):
    return np.linspace(first, last, round((last - first) / step) + 1)
