"""Input files as UTF-8 text with plain line ends, and the state that readers share."""

import hashlib
from dataclasses import dataclass, field
from pathlib import Path

from sparsenet.errors import InputError, Problems
from sparsenet.network.model import Input


@dataclass
class Source:
    index: int  # The value of its records' `file` column.
    name: str
    path: Path
    data: bytes  # UTF-8 with no byte-order mark and "\n" line ends, whatever was on disk. Binary files are untouched.


@dataclass
class Reading:
    """One call of `read`: its options, and what it has found so far."""

    angle_unit: str = "deg"
    encoding: str | None = None
    inputs: list[Input] = field(default_factory=list)
    problems: Problems = field(default_factory=Problems)
    warnings: list[str] = field(default_factory=list)

    def open(self, path: Path) -> Source:
        try:
            raw = path.read_bytes()
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}.") from None
        self.inputs.append(Input(str(path), str(path.resolve()), hashlib.sha256(raw).hexdigest()))
        text = raw.decode(self.encoding or "utf-8-sig", errors="strict")
        return Source(len(self.inputs) - 1, str(path), path, text.replace("\r\n", "\n").encode())
