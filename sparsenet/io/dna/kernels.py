"""Fields of fixed-column text, straight from its bytes. A number is NaN where blank and infinite where malformed."""

import numpy as np

from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.jit import kernel

NUMBER, PACKED, SEXAGESIMAL, BLANK = range(4)  # How a field is written. Angles come out as degrees.
SPACE, PLUS, MINUS, POINT, ZERO, NINE, NEWLINE = b" +-.09\n"
_POWERS = 10.0 ** np.arange(309)


@kernel
def _offset(data: Ints, start: int, stop: int, column: int) -> int:
    """Where a column is, in a line whose characters may take several bytes."""
    while start < stop and (column > 0 or data[start] & 0xC0 == 0x80):
        column -= data[start] & 0xC0 != 0x80
        start += 1
    return start


@kernel
def _skip_blanks(data: Ints, start: int, stop: int) -> int:
    while start + 8 <= stop:  # Most of a file is spaces, and eight can be tested at once.
        word = np.uint64(0)
        for i in range(8):
            word |= np.uint64(data[np.uint64(start + i)]) << np.uint64(8 * i)
        if word != np.uint64(0x2020202020202020):
            break
        start += 8
    while start < stop and data[np.uint64(start)] <= SPACE:
        start += 1
    return start


@kernel
def _digits(data: Ints, i: int, stop: int, value: int) -> tuple[int, int]:
    """Where a run of digits ends, and `value` with them appended."""
    while i < stop and ZERO <= data[np.uint64(i)] <= NINE:
        value = value * 10 + (int(data[np.uint64(i)]) & 15)
        i += 1
    return i, value


@kernel
def _number(data: Ints, i: int, stop: int) -> float:
    negative = data[np.uint64(i)] == MINUS
    i += negative or data[np.uint64(i)] == PLUS
    first, power = i, 0
    i, whole = _digits(data, i, stop, 0)
    digits = i - first
    if i < stop and data[np.uint64(i)] == POINT:
        point = i + 1
        i, whole = _digits(data, point, stop, whole)
        digits, power = digits + i - point, point - i
    if digits == 0:
        return np.inf
    mantissa = float(whole)
    if digits > 18:  # The integer may have overflowed.
        mantissa = 0.0
        for j in range(first, i):
            if data[j] != POINT:
                mantissa = mantissa * 10 + (float(data[j]) - ZERO)
    if i < stop:
        if (data[i] | 32 != 101 and data[i] | 32 != 100) or i + 1 == stop:  # E or Fortran's D, in either case.
            return np.inf
        sign = -1 if data[i + 1] == MINUS else 1
        i += 1 + (data[i + 1] == MINUS or data[i + 1] == PLUS)
        if i == stop or stop - i > 3:
            return np.inf
        exponent = 0
        for j in range(i, stop):
            if not ZERO <= data[j] <= NINE:
                return np.inf
            exponent = exponent * 10 + (int(data[j]) & 15)
        power += sign * exponent
    if abs(power) > 308:
        return np.inf
    value = mantissa * _POWERS[power] if power >= 0 else mantissa / _POWERS[-power]
    return -value if negative else value


@kernel
def _degrees(degrees: float, minutes: float, seconds: float, negative: bool) -> float:
    """The sign is passed apart, since it may belong to zero degrees. Exactly 60 seconds carries over."""
    if degrees % 1 == 0 and minutes % 1 == 0 and 0 <= minutes < 60 and 0 <= seconds <= 60:
        return (abs(degrees) + minutes / 60 + seconds / 3600) * (-1 if negative else 1)
    return np.inf


@kernel
def _packed(data: Ints, start: int, stop: int) -> float:
    """dd.mmssss digit by digit: as a float, 37.30 could be 37.2999…, or 29 minutes and 99 seconds."""
    degrees, minutes, seconds, decimals = 0.0, 0.0, 0.0, -1
    if not np.isfinite(_number(data, start, stop)):
        return np.inf
    for i in range(start + (data[start] == MINUS or data[start] == PLUS), stop):
        digit = float(data[i]) - ZERO
        if data[i] == POINT:
            decimals = 0
        elif not 0 <= digit <= 9:
            return np.inf
        elif decimals < 0:
            degrees = degrees * 10 + digit
        else:
            decimals += 1
            if decimals <= 2:
                minutes += digit * (10 if decimals == 1 else 1)
            else:
                seconds = seconds * 10 + digit
    return _degrees(
        degrees,
        minutes,
        seconds * 10 if decimals == 3 else seconds / 10.0 ** max(decimals - 4, 0),
        data[start] == MINUS,
    )


@kernel
def _sexagesimal(data: Ints, start: int, stop: int) -> float:
    """Three numbers with spaces between, or else in fields of 4, 2 and 8 columns that may touch."""
    for spaced in (True, False):
        degrees, minutes, seconds, negative, found, i = 0.0, 0.0, 0.0, False, 0, start
        while i < stop:
            if data[i] <= SPACE:
                i += 1
                continue
            j = i + 1
            while j < stop and data[j] > SPACE and (spaced or (j - start != 4 and j - start != 6)):
                j += 1
            degrees, minutes, seconds = minutes, seconds, _number(data, i, j)
            negative = negative or (found == 0 and data[i] == MINUS)
            if (found > 0 and data[i] == MINUS) or (not spaced and found != int(i - start >= 4) + int(i - start >= 6)):
                return np.inf
            found += 1
            i = j
        if found == 3:
            return _degrees(degrees, minutes, seconds, negative)
    return np.inf


@kernel
def read_numbers(data: Ints, starts: Ints, stops: Ints, wide: Flags, rows: Ints, fields: Ints) -> Floats:
    """For each of `rows`, the fields (first column, last column + 1, style). Columns of `wide` lines are characters."""
    numbers = np.empty((len(rows), len(fields)))
    for i, row in enumerate(rows):
        line, end = starts[row], stops[row]
        for k in range(len(fields)):
            if wide[row]:
                left, stop = _offset(data, line, end, fields[k, 0]), _offset(data, line, end, fields[k, 1])
            else:
                left, stop = line + fields[k, 0], min(line + fields[k, 1], end)
            start = _skip_blanks(data, left, stop)
            while start < stop and data[np.uint64(stop - 1)] <= SPACE:
                stop -= 1
            if start >= stop:
                numbers[i, k] = np.nan
            elif fields[k, 2] == NUMBER:
                numbers[i, k] = _number(data, start, stop)
            elif fields[k, 2] == PACKED:
                numbers[i, k] = _packed(data, start, stop)
            elif fields[k, 2] == SEXAGESIMAL:
                numbers[i, k] = _sexagesimal(data, left, stop)
            else:
                numbers[i, k] = np.inf
    return numbers


@kernel
def read_texts(data: Ints, starts: Ints, stops: Ints, wide: Flags, rows: Ints, left: int, right: int) -> Ints:
    """One field of each of `rows`, trimmed and followed by a newline."""
    size = 0
    for row in rows:
        size += min(stops[row] - starts[row], 4 * (right - left)) + 1
    text = np.empty(size, np.uint8)
    size = 0
    for row in rows:
        line, end = starts[row], stops[row]
        if wide[row]:
            start, stop = _offset(data, line, end, left), _offset(data, line, end, right)
        else:
            start, stop = line + left, min(line + right, end)
        while start < stop and (data[np.uint64(start)] <= SPACE or data[np.uint64(start)] & 0xC0 == 0x80):
            start += 1
        while start < stop < end and data[np.uint64(stop)] & 0xC0 == 0x80:  # Never split a character.
            stop += 1
        while start < stop and data[np.uint64(stop - 1)] <= SPACE:
            stop -= 1
        for i in range(start, stop):
            text[np.uint64(size)] = data[np.uint64(i)]
            size += 1
        text[size] = NEWLINE
        size += 1
    return text[:size]


@kernel
def trim_lines(data: Ints, starts: Ints, stops: Ints) -> None:
    for row in range(len(starts)):
        while stops[row] > starts[row] and data[stops[row] - 1] <= SPACE:
            stops[row] -= 1
