"""The two failures that a user can meet, and a collector that reports many faults at once."""

from collections.abc import Callable, Iterator
from typing import Any, Protocol

MOST_SHOWN_OF_A_KIND = 20


class Listing(Protocol):
    """A list, an array or a column."""

    def __len__(self) -> int: ...
    def __iter__(self) -> Iterator[Any]: ...


class InputError(ValueError):
    """Bad input or usage (exit status 2). `problems` holds one sentence for each fault."""

    def __init__(self, *problems: str) -> None:
        super().__init__(*problems)
        self.problems = list(problems)

    def __str__(self) -> str:
        return "\n".join(self.problems)


class AdjustmentError(RuntimeError):
    """The input is well formed, but the network cannot be adjusted (exit status 1)."""


class Problems:
    """Faults found so far, raised together."""

    def __init__(self) -> None:
        self.messages: list[str] = []

    def __bool__(self) -> bool:
        return bool(self.messages)

    def add(self, file: str, line: int | None, text: str) -> None:
        self.messages.append(f"{place(file, line)}: {text}")

    def add_each(self, rows: Listing, describe: Callable[[int], str]) -> None:
        """Describe the first few of `rows`, each with its place, and count the rest."""
        self.messages += describe_some(rows, describe)

    def raise_if_any(self) -> None:
        if self.messages:
            raise InputError(*dict.fromkeys(self.messages))


def place(file: str, line: int | None) -> str:
    return f"{file}, line {line}" if line else file


def describe_some(rows: Listing, describe: Callable[[int], str], most: int = MOST_SHOWN_OF_A_KIND) -> list[str]:
    """One message for each of the first `most` rows, then a count of the others."""
    count = len(rows)
    messages = [describe(int(row)) for _, row in zip(range(most), rows, strict=False)]
    if count > most:
        messages.append(f"... and {count - most:,} more like this.")
    return messages


def name_some(names: Listing, most: int = 10) -> str:
    """'A, B and C', or the first `most` names and a count of the others."""
    shown = [str(name) for _, name in zip(range(most), names, strict=False)]
    if len(names) > most:
        shown.append(f"{len(names) - most:,} more")
    return " and ".join(filter(None, [", ".join(shown[:-1]), *shown[-1:]]))
