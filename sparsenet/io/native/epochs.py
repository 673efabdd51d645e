"""Epochs, as decimal years or dates."""

import calendar
import re
from datetime import datetime

_YEAR_FIRST = re.compile(r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)(?:[T ]\s*(\d\d?):(\d\d)(?::(\d\d)(?:\.\d+)?)?Z?)?", re.ASCII)
_YEAR_LAST = re.compile(r"(\d\d?)([-/.]) ?(\d\d?)[-/.] ?(\d{4})", re.ASCII)
_MONTH_NAMES = ("%d %b %Y", "%d %B %Y", "%b %d %Y", "%B %d %Y")

EPOCH_HINT = (
    "Write a decimal year, or a date with the year first, such as 2020-01-31: "
    "in a date like 01/02/2020, day and month cannot be told apart."
)


def decimal_year(text: str) -> float | None:
    """A decimal year or a date, as a decimal year. None if it is neither, or is ambiguous."""
    if re.fullmatch(r"[12]\d{3}(?:[.,]\d*)?", text, re.ASCII):
        return float(text.replace(",", "."))
    try:
        moment = _moment(text)
    except ValueError:
        return None
    if moment is None:
        return None
    days = (moment - datetime(moment.year, 1, 1)).total_seconds() / 86400
    return moment.year + days / (365 + calendar.isleap(moment.year))


def _moment(text: str) -> datetime | None:
    if match := _YEAR_FIRST.fullmatch(text):
        year, month, day, hour, minute, second = (int(part or 0) for part in match.groups())
        return datetime(year, month, day, hour, minute, second)
    if match := _YEAR_LAST.fullmatch(text):
        first, second, year = int(match[1]), int(match[3]), int(match[4])
        if match[2] == "." or first > 12 or first == second:  # Dates with dots always have the day first.
            return datetime(year, second, first)
        return datetime(year, first, second) if second > 12 else None
    for pattern in _MONTH_NAMES:
        try:
            return datetime.strptime(re.sub(r"[-,\s]+", " ", text), pattern)
        except ValueError:
            continue
    return None
