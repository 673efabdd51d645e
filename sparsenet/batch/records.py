"""What passes between the coordinator and its workers. Everything here survives a trip through JSON."""

from dataclasses import dataclass, field
from typing import Any

from sparsenet.version import __version__

GRACE_SECONDS = 5  # For a worker that is moving its results into place.


@dataclass(frozen=True)
class Job:
    """One network of the archive."""

    name: str  # With "/" between its parts. The catalogue makes it unique, and safe as a folder under DIR.
    inputs: list[str]  # Absolute paths.
    options: dict[str, Any] = field(default_factory=dict)  # Its own, from a manifest.
    error: str | None = None  # Why it must fail, where that is known without reading it.


@dataclass(frozen=True)
class Stray:
    """A file or folder that belongs to no network."""

    path: str
    reason: str


@dataclass(frozen=True)
class Plan:
    """What holds for every network of one run. Paths are absolute."""

    run: str  # Unique to this run.
    out: str
    options: dict[str, Any]
    compare: str | None
    time_limit: float  # Seconds.
    memory_limit: float | None  # Gigabytes.
    threads: int
    version: str = __version__


@dataclass(frozen=True)
class Row:
    """A network's row of index.csv."""

    name: str
    status: str
    stations: int | None = None
    observations: int | None = None
    dof: int | None = None
    variance_factor: float | None = None
    test: str | None = None
    rejected: int | None = None
    warnings: int | None = None
    seconds: float | None = None
    skipped: bool = False
    control_replaced: int | None = None
    largest_movement: float | None = None
    large_movements: int | None = None
    note: str | None = None
    error: str | None = None


class NetworkFailure(Exception):
    """One network has failed, and the batch goes on."""
