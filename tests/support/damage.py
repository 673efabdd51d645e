"""Seeded damage to a valid file, for tests that a reader gives a result or a clear error."""

import random
import re

JUNK = [
    *(b"", b" ", b"0", b"-1", b"-0", b"nan", b"inf", b"1e999", b"1e-999", b"1e300", b"1.2.3", b"1,5", b"9" * 30),
    *(b"abc", b"-", b"*", b'"', b"'", b",", b";", b"\t", b"\n", b"\r", b"<", b">", b"&", b"=", b"\x00", b"\xff"),
    *("é".encode(), "°".encode(), "٣".encode(), b"x" * 300),
]


def damaged(data: bytes, seed: int) -> bytes:
    """`data` with one to three faults: cut short, or with bytes, words or lines changed, lost, repeated or moved."""
    rng = random.Random(seed)
    for _ in range(rng.choice([1, 1, 1, 2, 3])):
        if data:
            data = rng.choice([_cut, _change_byte, _insert, _lose_span, _change_word, _change_word, _lines])(data, rng)
    return data


def _cut(data, rng):
    return data[: rng.randrange(len(data))]


def _change_byte(data, rng):
    at = rng.randrange(len(data))
    return data[:at] + bytes([rng.randrange(*rng.choice([(256,), (32, 127)]))]) + data[at + 1 :]


def _insert(data, rng):
    at = rng.randrange(len(data))
    return data[:at] + rng.choice(JUNK) + data[at:]


def _lose_span(data, rng):
    at = rng.randrange(len(data))
    return data[:at] + data[at + rng.choice([1, 2, 5, 20, 200]) :]


def _change_word(data, rng):
    words = list(re.finditer(rb"[\w.+-]+", data))
    if not words:
        return data
    word = rng.choice(words)
    new = rng.choice(JUNK) if rng.random() < 0.7 else rng.choice(words).group()
    if rng.random() < 0.5:
        new = new.rjust(len(word.group()))  # Keeps the columns of a fixed-width record.
    return data[: word.start()] + new + data[word.end() :]


def _lines(data, rng):
    lines = data.splitlines(keepends=True)
    one, other = rng.randrange(len(lines)), rng.randrange(len(lines))
    action = rng.randrange(3)
    if action == 0:
        del lines[one]
    elif action == 1:
        lines.insert(other, lines[one])
    else:
        lines[one], lines[other] = lines[other], lines[one]
    return b"".join(lines)
