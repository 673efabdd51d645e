"""Limits on input, set well above national data. docs/formats/text.md states them."""

from sparsenet.errors import InputError, place
from sparsenet.network.build import MAX_BLOCK

__all__ = [
    "MAX_BLOCK",
    "MAX_COLUMNS",
    "MAX_FILE_BYTES",
    "MAX_LINE_BYTES",
    "MAX_WORKBOOK_BYTES",
    "MAX_WORKBOOK_EXPANSION",
    "MAX_XML_DEPTH",
    "check_line_lengths",
    "check_size",
]

MAX_FILE_BYTES = 16 * 2**30
MAX_LINE_BYTES = 2**20  # Not for XML, which may be one long line.
MAX_XML_DEPTH = 64
MAX_WORKBOOK_BYTES = 2**30  # Of an .xlsx file's parts, unpacked.
MAX_WORKBOOK_EXPANSION = 100  # Unpacked size over packed size, beyond the first 16 MiB.
MAX_COLUMNS = 1024

_WORTH_A_MEMORY_CHECK = 2**29


def check_size(name: str, size: int) -> None:
    """Refuse a file that is over the limit, or that could not be held in memory."""
    if size > MAX_FILE_BYTES:
        raise InputError(f"{name}: the file is too large: the limit is {MAX_FILE_BYTES / 2**30:g} GiB. Split it.")
    if size > _WORTH_A_MEMORY_CHECK:
        import psutil

        available = psutil.virtual_memory().available
        if size > available:
            raise InputError(
                f"{name}: the file is too large: it has {size / 2**30:.1f} GiB, "
                f"and only {available / 2**30:.1f} GiB of memory is available."
            )


def check_line_lengths(name: str, data: bytes) -> None:
    """Refuse text with a line over the limit. Only one line end in each stretch of that length is looked for."""
    start = 0
    while len(data) - start > MAX_LINE_BYTES:
        end = data.rfind(b"\n", start, start + MAX_LINE_BYTES + 1)
        if end < 0:
            where = place(name, data.count(b"\n", 0, start) + 1)
            raise InputError(f"{where}: the line is too long: the limit is {MAX_LINE_BYTES:,} bytes.")
        start = end + 1
