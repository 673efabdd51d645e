"""Times written yy:ddd:sssss."""

from calendar import isleap

from sparsenet.errors import InputError

UNKNOWN = "00:000:00000"
_DAY = 86_400


def decimal_year(text: str) -> float | None:
    """None where the time is not known. Raises ValueError if it is impossible."""
    year, day, seconds = map(int, text.split(":"))
    if year == day == seconds == 0:
        return None
    year += 2000 if year <= 50 else 1900 if year < 100 else 0
    days = 365 + isleap(year)
    if not (day <= days + 1 and seconds <= _DAY):
        raise ValueError(text)
    return year + (max(day, 1) - 1 + seconds / _DAY) / days


def time_text(epoch: float | None) -> str:
    if epoch is None:
        return UNKNOWN
    if not 1951 <= epoch < 2051:
        raise InputError(f"SINEX cannot hold the epoch {epoch:g}: its years run from 1951 to 2050.")
    year = int(epoch)
    length = (365 + isleap(year)) * _DAY
    day, seconds = divmod(min(round((epoch - year) * length), length - 1), _DAY)
    return f"{year % 100:02}:{day + 1:03}:{seconds:05}"
