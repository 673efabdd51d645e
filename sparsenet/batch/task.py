"""See one network through: skip it or adjust it, compare it, and record the outcome.

This runs in a thread of the coordinator or of a Dask worker. All that could crash or hang is left to the pool.
"""

import hashlib
import json
import os
import socket
import time
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any

from sparsenet.batch import folders
from sparsenet.batch.options import AUXILIARY_FILES, complete_options
from sparsenet.batch.records import Job, NetworkFailure, Plan, Row
from sparsenet.batch.worker import Pool
from sparsenet.errors import InputError
from sparsenet.io.output import LEDGER, intact
from sparsenet.version import __version__

LONGEST_ERROR = 4000  # Characters in the index. The network's error.txt has the whole message.


def process(job: Job, plan: Plan, pool: Pool) -> Row:
    """The network's row of the index. Raises only for what is wrong with the whole run."""
    started = time.perf_counter()
    _require_current(plan)
    folder = Path(plan.out, job.name)
    try:
        if os.path.realpath(folder) != str(folder):
            raise InputError(f"{folder}: leads through a symbolic link, which a batch does not write to.")
        with folders.holding(folder, wait=True):
            try:
                return _bring_up_to_date(job, plan, pool, folder)
            except (NetworkFailure, InputError) as failure:
                message = printable(str(failure))
            with suppress(InputError):  # The index still says that it failed, and why.
                folders.record_failure(folder, job.inputs, message)
    except InputError as error:
        message = printable(str(error))
    except OSError as error:
        message = printable(f"{folder}: cannot be written: {error.strerror}.")
    return Row(job.name, "failed", seconds=round(time.perf_counter() - started, 3), error=message[:LONGEST_ERROR])


def printable(text: str) -> str:
    """Old archives have file names that are not UTF-8."""
    return text.encode(errors="backslashreplace").decode()


def _require_current(plan: Plan) -> None:
    if plan.version != __version__:
        raise InputError(f"A worker on {socket.gethostname()} has sparsenet {__version__}, not {plan.version}.")
    if folders.read_state(Path(plan.out, folders.RUN_STATE)).get("run") != plan.run:
        raise InputError(
            f"{plan.out}: as seen from {socket.gethostname()}, this is not the folder of this run. "
            "Workers must share it under the same path, and only one batch may write to it."
        )


def _bring_up_to_date(job: Job, plan: Plan, pool: Pool, folder: Path) -> Row:
    if job.error:
        raise NetworkFailure(job.error)
    options = complete_options(plan.options | job.options)
    fingerprint, record = _fingerprint(job, options), folder / folders.NETWORK_STATE
    state = folders.read_state(record)
    skipped = folders.are_whole(folder, state.get("files", [])) and state.get("fingerprint") == fingerprint
    if not skipped:
        record.unlink(missing_ok=True)
        options["threads"] = plan.threads
        figures = pool.call({"action": "adjust", "inputs": job.inputs, "folder": str(folder), "options": options}, plan)
        folders.clear_failure(folder, job.inputs)
        state = {"fingerprint": fingerprint, "figures": figures, "files": folders.present_results(folder)}
        folders.write_state(record, state)
    movement = _compare(Path(plan.compare, job.name), folder, state, plan, pool) if plan.compare else {}
    return Row(job.name, "ok", skipped=skipped, **state["figures"], **movement)


def _compare(old: Path, folder: Path, state: dict[str, Any], plan: Plan, pool: Pool) -> dict[str, Any]:
    """The index's columns on movement. A network that cannot be compared has still been adjusted."""
    record, coordinates = folder / folders.NETWORK_STATE, old / "coordinates.csv"
    try:
        if not coordinates.is_file():
            raise NetworkFailure("the earlier run has no results for it.")
        if (old / LEDGER).exists() and not intact(old, [coordinates.name]):
            raise NetworkFailure(f"{coordinates} has changed since sparsenet wrote it.")
        against = _checksum(str(coordinates))
        if state.get("compared_with") != against or not folders.are_whole(folder, [folders.MOVEMENTS]):
            folders.write_state(record, state | {"compared_with": None})
            request = {"action": "compare", "old": str(old), "new": str(folder)}
            state |= {"compared_with": against, "movement": pool.call(request, plan)}
            folders.write_state(record, state)
    except (NetworkFailure, InputError) as failure:
        folders.remove(folder, [folders.MOVEMENTS], [])
        return {"note": printable(f"Not compared: {failure}")}
    return state["movement"]


def _fingerprint(job: Job, options: dict[str, Any]) -> str:
    """A hash of all that decides the results. It holds no path, so an archive may be moved."""
    auxiliary = {name: _shared_checksum(options[name]) for name in AUXILIARY_FILES if options[name]}
    inputs = [(os.path.basename(path), _checksum(path)) for path in job.inputs]
    facts = [__version__, inputs, options | auxiliary | {"threads": None}]
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()


def _checksum(path: str) -> str:
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            raise InputError(f"{path}: is not a file.")
        with open(path, "rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}.") from None


def _shared_checksum(path: str) -> str:
    """A geoid grid is large and serves every network, so it is read again only when it changes."""
    try:
        status = os.stat(path)
    except OSError:
        return _checksum(path)
    return _remembered_checksum(path, status.st_size, status.st_mtime_ns, status.st_ctime_ns)


@lru_cache(maxsize=64)
def _remembered_checksum(path: str, *_signs_of_change: int) -> str:
    return _checksum(path)
