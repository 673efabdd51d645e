"""Write a set of files so that a failure leaves the earlier ones whole, and nothing foreign is overwritten."""

import hashlib
import json
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from sparsenet.errors import InputError
from sparsenet.network.model import Input

# Fingerprints of the files that we wrote in a folder: the only ones that we may replace.
LEDGER = ".sparsenet.json"
LEDGER_VERSION = 1
SAMPLE_BYTES = 1 << 20

Ledger = dict[str, list[str]]
Inputs = Iterable[Input | str | os.PathLike[str]]


@contextmanager
def publishing(folder: str | os.PathLike[str], inputs: Inputs = (), supersedes: Iterable[str] = ()) -> Iterator[Path]:
    """Yield an empty staging folder, and move its files into `folder` if the block succeeds.

    Files of ours named in `supersedes` that the block did not write again are removed, so none is left stale.
    """
    folder = Path(folder)
    created = [path for path in (folder, *folder.parents) if not os.path.lexists(path)]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".sparsenet-", dir=folder) as scratch:
            staging, replaced = Path(scratch, "new"), Path(scratch, "old")
            staging.mkdir()
            replaced.mkdir()
            yield staging
            with _uninterrupted(), _locked(folder):
                _publish(staging, replaced, folder, list(inputs), supersedes)
    except OSError as error:
        raise InputError(f"{folder}: cannot be written: {error.strerror or error}.") from None
    finally:
        for path in created:
            with suppress(OSError):  # It stays if it holds anything.
                path.rmdir()


def require_writable(folder: str | os.PathLike[str], names: Iterable[str], inputs: Inputs = ()) -> None:
    """Raise InputError if writing these files would replace an input, or a file that is not as we wrote it."""
    folder = Path(folder)
    if folder.exists() and not folder.is_dir():
        raise InputError(f"{folder}: is a file, and the results need a folder.")
    ledger, protected = _read_ledger(folder), _paths(inputs)
    faults = []
    for name in names:
        path = folder / name
        if _is_among(path, protected):
            faults.append(f"{path}: is an input, and would be overwritten. Choose another output folder.")
        elif os.path.lexists(path) and not _is_ours(path, ledger):
            faults.append(
                f"{path}: was not written by sparsenet, or has changed since, and would be overwritten. "
                "Move it, or choose another output folder."
            )
    if faults:
        raise InputError(*faults)


def intact(folder: Path, names: Iterable[str]) -> list[str]:
    """Those of the files that are there, and as we wrote them."""
    ledger = _read_ledger(folder)
    return [name for name in names if _is_ours(folder / name, ledger)]


def _publish(staging: Path, replaced: Path, folder: Path, inputs: Inputs, supersedes: Iterable[str]) -> None:
    names = sorted(path.name for path in staging.iterdir())
    require_writable(folder, names, inputs)
    ledger, protected = _read_ledger(folder), _paths(inputs)
    stale = [
        name
        for name in supersedes
        if name not in names and _is_ours(folder / name, ledger) and not _is_among(folder / name, protected)
    ]
    fresh = {name: [_fingerprint(staging / name)] for name in names}
    # Both versions count as ours while they change places, so that a killed run blocks no later one.
    _write_ledger(staging, folder, ledger | {name: ledger.get(name, []) + fresh[name] for name in names})
    moves = [(folder / name, replaced / name) for name in names + stale if os.path.lexists(folder / name)]
    moves += [(staging / name, folder / name) for name in names]
    for done, (source, destination) in enumerate(moves):
        try:
            os.replace(source, destination)
        except OSError:
            for origin, moved in reversed(moves[:done]):
                shutil.move(moved, origin)
            raise
    _write_ledger(staging, folder, {name: marks for name, marks in ledger.items() if name not in stale} | fresh)


def _paths(inputs: Inputs) -> list[Path]:
    return [Path(path) for item in inputs if (path := item.path if isinstance(item, Input) else item)]


def _is_among(path: Path, others: list[Path]) -> bool:
    return path.exists() and any(other.exists() and path.samefile(other) for other in others)


def _is_ours(path: Path, ledger: Ledger) -> bool:
    return path.is_file() and not path.is_symlink() and _fingerprint(path) in ledger.get(path.name, [])


def _fingerprint(path: Path) -> str:
    """The size, and a hash of both ends: hashing gigabytes of results would cost as much as writing them."""
    size = path.stat().st_size
    with path.open("rb") as file:
        digest = hashlib.sha256(file.read(SAMPLE_BYTES))
        file.seek(max(SAMPLE_BYTES, size - SAMPLE_BYTES))
        digest.update(file.read())
    return f"{size}:{digest.hexdigest()}"


def _read_ledger(folder: Path) -> Ledger:
    try:
        return {name: list(marks) for name, marks in json.loads((folder / LEDGER).read_bytes())["files"].items()}
    except (OSError, ValueError, KeyError, TypeError, AttributeError):
        return {}


def _write_ledger(staging: Path, folder: Path, ledger: Ledger) -> None:
    draft = staging.parent / LEDGER
    draft.write_text(json.dumps({"format_version": LEDGER_VERSION, "files": ledger}, indent=1))
    os.replace(draft, folder / LEDGER)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """Let two runs into one folder take turns, where the file system has locks."""
    if os.name != "posix":
        yield
        return
    import fcntl

    descriptor = os.open(folder, os.O_RDONLY)
    try:
        with suppress(OSError):
            fcntl.flock(descriptor, fcntl.LOCK_EX)
        yield
    finally:
        os.close(descriptor)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C and termination until the block ends."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    received: list[int] = []
    earlier = {
        number: signal.signal(number, lambda caught, _: received.append(caught))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in earlier.items():
            signal.signal(number, handler)
        for caught in received:
            signal.raise_signal(caught)
