"""The numeric targets. Each is a generator that makes its inputs, yields READY, and then yields its figures."""

from collections.abc import Iterator

from benchmarks.session import Figure

READY = None
Figures = Iterator[Figure | None]


class Unavailable(Exception):
    """The input of a target is not on this machine."""
