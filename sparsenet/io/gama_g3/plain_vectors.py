"""A short cut for what fills a national file: an <obs> of one vector and its full covariance matrix.

Each run of such clusters is read by one regular expression, and leaves only a placeholder for the XML parser, which
still judges where it stands. Whatever is written another way, or is faulty, takes the ordinary path.
"""

import re
from dataclasses import replace

import numpy as np

from sparsenet.io.gama_records import MM, Band, Row
from sparsenet.io.source import Source
from sparsenet.network.types import Type

Run = tuple[list[Row], list[Band]]

_MARK = "\ue000"  # A private-use character, to tell placeholders from the file's own text.
_SPACE = r"[ \t\n]*+"
_NAME = r"([!-%'-;=?-~]++)"  # Printable ASCII but for &, < and >.
_NUMBER = r"([-+.0-9eE]++)"
_LEAVES = [("from", _NAME), ("to", _NAME), ("dx", _NUMBER), ("dy", _NUMBER), ("dz", _NUMBER)]
_MATRIX = [("dim", "3"), ("band", "2"), *[("flt", _NUMBER)] * 6]


def _tokens(parent: str, leaves: list[tuple[str, str]]) -> list[str]:
    inside = [token for tag, content in leaves for token in (f"<{tag}>", content, f"</{tag}>")]
    return [f"<{parent}>", *inside, f"</{parent}>"]


_TOKENS = ["<obs>", *_tokens("vector", _LEAVES), *_tokens("cov-mat", _MATRIX), "</obs>", "(?=<)"]
_CLUSTER = re.compile("".join(token + _SPACE for token in _TOKENS).encode())


def extract(source: Source) -> tuple[Source, dict[str, Run]]:
    """The source with each run replaced by an <obs> that holds only a key, on the same lines, and the runs by key."""
    data = source.data
    found = [] if _MARK.encode() in data or b"<![CDATA[" in data else list(_CLUSTER.finditer(data))
    try:
        numbers = np.array([float(text) for match in found for text in match.groups()[2:]]).reshape(-1, 9)
    except ValueError:
        return source, {}
    if not np.isfinite(numbers).all() or (numbers[:, [3, 6, 8]] <= 0).any():
        return source, {}
    pieces: list[bytes] = []
    runs: dict[str, Run] = {}
    copied, counted, line = 0, 0, 1
    codes = [int(code) for code in (Type.VECTOR_X, Type.VECTOR_Y, Type.VECTOR_Z)]
    for match, values in zip(found, numbers.tolist(), strict=True):
        start, end = match.span()
        if start != copied or not runs:
            key = f"{_MARK}{len(runs)}"
            rows, bands = runs[key] = ([], [])
            pieces += [data[copied:start], f"<obs>{key}</obs>".encode()]
        pieces.append(b"\n" * data.count(b"\n", start, end))
        vector = data.index(b"<vector>", start)
        line += data.count(b"\n", counted, vector)
        copied, counted = end, vector
        origin, target = match[1].decode(), match[2].decode()
        rows += [Row(code, origin, target, value, MM, line) for code, value in zip(codes, values, strict=False)]
        bands.append(Band(3, 2, values[3:]))
    return replace(source, data=b"".join([*pieces, data[copied:]])), runs
