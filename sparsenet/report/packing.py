"""Tables as compact binary text, which scripts/unpack.js reads.

Every numeric column is rounded to the decimals that the page shows, and stored as whole numbers, one byte plane
after another. The high planes are nearly constant, so a fast run-length and Huffman code does well on them.
"""

import base64
import json
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

LARGEST = 2.0**51  # So that the span of a column is still a whole number in JavaScript.


@dataclass(frozen=True, eq=False)
class Column:
    key: str
    title: str | None  # None for a column that only the script reads.
    values: np.ndarray | list[str | None]  # Numbers with NaN for none, codes with -1 for none, or text.
    decimals: int = 0
    labels: Sequence[str] | None = None  # What the codes stand for.
    # Or "station", an index; "reading", metres or arcseconds; "score", sorted by size; "total", with thousands marked.
    kind: str = "number"
    hint: str | None = None


def pack(tables: Mapping[str, Sequence[Column]], facts: Mapping[str, Any]) -> str:
    """Base64 of four bytes that give the length of a deflated JSON header, the header, and the deflated planes."""
    planes: list[np.ndarray] = []
    described = {name: [_describe(column, planes) for column in columns] for name, columns in tables.items()}
    header = json.dumps({"facts": facts, "tables": described}, separators=(",", ":"), allow_nan=False).encode()
    text, numbers = _compressor(zlib.Z_DEFAULT_STRATEGY), _compressor(zlib.Z_RLE)
    pieces = [text.compress(header), text.flush(), *map(numbers.compress, planes), numbers.flush()]
    length = len(pieces[0]) + len(pieces[1])
    return base64.b64encode(b"".join([length.to_bytes(4, "little"), *pieces])).decode()


def _compressor(strategy: int) -> Any:
    return zlib.compressobj(1, strategy=strategy)


def _describe(column: Column, planes: list[np.ndarray]) -> dict[str, Any]:
    described: dict[str, Any] = {
        "key": column.key,
        "title": column.title,
        "hint": column.hint,
        "length": len(column.values),
    }
    if isinstance(column.values, list):
        return described | {"kind": "text", "values": column.values}
    described |= {"kind": "label" if column.labels is not None else column.kind, "labels": column.labels}
    whole, least, stepwise = _whole_numbers(column.values, column.decimals)
    count = (int(whole.max(initial=0)).bit_length() + 7) // 8
    planes += [(whole >> 8 * plane if plane else whole).astype(np.uint8) for plane in range(count)]
    return described | {"decimals": column.decimals, "least": least, "planes": count, "stepwise": stepwise}


def _whole_numbers(values: np.ndarray, decimals: int) -> tuple[np.ndarray, int, bool]:
    """Numbers from 0 up, what was taken from them, and whether they are steps. Otherwise 0 stands for NaN."""
    if values.dtype.kind != "f":
        steps = values.astype(np.int32)
        steps[1:] -= values[:-1]
        return ((steps << 1) ^ (steps >> 31)).view(np.uint32), 0, True  # The sign goes in the lowest bit.
    scaled = values * 10.0**decimals
    np.rint(scaled, out=scaled)
    least, most = np.fmin.reduce(scaled, initial=np.inf), np.fmax.reduce(scaled, initial=-np.inf)
    if least < -LARGEST or most > LARGEST:
        return _whole_numbers(np.where(np.abs(scaled) > LARGEST, np.nan, values), decimals)
    if least > most:
        return np.zeros(len(values), np.uint8), 0, False
    scaled -= least - 1
    np.fmax(scaled, 0, out=scaled)
    return scaled.astype(np.int32 if most - least < 2**30 else np.int64), int(least) - 1, False
