"""What a batch keeps in DIR: locks, the record of each finished network, and results that are out of date."""

import json
import os
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from sparsenet.errors import InputError
from sparsenet.io.output import LEDGER, intact, publishing, require_writable
from sparsenet.results import files

FORMAT_VERSION = 1
RUN_STATE = ".sparsenet-batch.json"  # In DIR: which run may write there.
NETWORK_STATE = ".sparsenet-network.json"  # In a network's folder, only while its results are whole.
LOCK = ".sparsenet-lock"
OUTDATED = "outdated"
ERROR = "error.txt"
CONTROL_CHANGES = "control_changes.csv"
MOVEMENTS = "movements.csv"
RESULT_FILES = [*files.RESULT_FILES, CONTROL_CHANGES, MOVEMENTS]


def read_state(path: Path) -> dict[str, Any]:
    """What `write_state` wrote, or nothing if the file is missing or damaged."""
    try:
        state = json.loads(path.read_bytes())
        newer = state["format_version"] > FORMAT_VERSION
    except (OSError, ValueError, KeyError, TypeError):
        return {}
    if newer:
        raise InputError(f"{path}: was written by a newer sparsenet. Upgrade, or choose another output folder.")
    return state


def write_state(path: Path, state: dict[str, Any]) -> None:
    draft = path.with_suffix(".draft")
    draft.write_text(json.dumps({"format_version": FORMAT_VERSION} | state, indent=1))
    os.replace(draft, path)


@contextmanager
def holding(folder: Path, wait: bool) -> Iterator[None]:
    """Have a folder to ourselves, cleared of a killed run's scratch. The system frees the lock if we die."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / LOCK).open("ab") as file:
        try:
            _lock(file.fileno(), wait)
        except (BlockingIOError, PermissionError):
            raise InputError(
                f"{folder}: another batch is writing here. Wait for it, or choose another folder."
            ) from None
        except OSError:
            pass  # The file system has no locks. RUN_STATE still stops the earlier of two runs.
        for scratch in folder.glob(".sparsenet-*/new"):
            shutil.rmtree(scratch.parent, ignore_errors=True)
        yield


def record_failure(folder: Path, inputs: list[str], message: str) -> None:
    """Leave the reason in the folder, and move earlier results to where they cannot pass for current ones."""
    (folder / NETWORK_STATE).unlink(missing_ok=True)
    if earlier := present_results(folder):
        with publishing(folder / OUTDATED, inputs, supersedes=RESULT_FILES) as staging:
            for name in earlier:
                shutil.copy2(folder / name, staging)
        remove(folder, earlier, inputs)
    text = f"{message}\n".encode()
    if not (folder / ERROR).is_file() or (folder / ERROR).read_bytes() != text:
        with publishing(folder, inputs) as staging:
            (staging / ERROR).write_bytes(text)


def clear_failure(folder: Path, inputs: list[str]) -> None:
    remove(folder, [ERROR], inputs)
    if (folder / OUTDATED / LEDGER).exists():
        remove(folder / OUTDATED, RESULT_FILES, inputs)
        if os.listdir(folder / OUTDATED) == [LEDGER]:
            with suppress(OSError):
                shutil.rmtree(folder / OUTDATED)


def remove(folder: Path, names: list[str], inputs: list[str]) -> None:
    """Remove those of the files that are as we wrote them."""
    if any((folder / name).exists() for name in names):
        with publishing(folder, inputs, supersedes=names):
            pass


def present_results(folder: Path) -> list[str]:
    """A file that someone has changed is theirs, and no result."""
    return intact(folder, RESULT_FILES)


def are_whole(folder: Path, names: list[str]) -> bool:
    """Whether these results are as we wrote them. Raises InputError if one was edited, as it cannot be replaced."""
    damaged = sorted(set(names) - set(intact(folder, names)))
    for path in (folder / name for name in damaged):
        if path.is_file() and not path.is_symlink() and not path.stat().st_size:
            path.unlink()  # As a power cut leaves it. There is nothing in it to lose.
    require_writable(folder, damaged)
    return not damaged


def _lock(descriptor: int, wait: bool) -> None:
    if sys.platform == "win32":
        import msvcrt

        msvcrt.locking(descriptor, msvcrt.LK_LOCK if wait else msvcrt.LK_NBLCK, 1)
    else:
        import fcntl

        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
