"""Wall time and peak memory of whole processes.

A child's peak is never below its parent's size, so the runners import no heavy library: such work is left to `jobs`.
"""

import json
import os
import resource
import signal
import subprocess
import sys
import tempfile
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from time import perf_counter
from typing import Any

ROOT = Path(__file__).resolve().parents[1]
GB = 1e9
Command = Sequence[str | Path]


class Failure(Exception):
    """A measurement could not be made."""


class OutOfTime(Failure):
    pass


@dataclass(frozen=True)
class Run:
    seconds: float
    peak: float  # Resident bytes of the largest process.
    output: str = ""

    @property
    def answer(self) -> Any:
        """What a job returned."""
        return json.loads(self.output.splitlines()[-1])


def physical_memory() -> int:
    return os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES")


def sparsenet(*arguments: str | Path) -> Command:
    return [Path(sys.executable).with_name("sparsenet"), *arguments]


def job(function: str, *arguments: Any) -> Command:
    """The command that calls "module.function" of benchmarks.jobs."""
    return [sys.executable, "-m", "benchmarks.jobs", function, json.dumps(arguments, default=str)]


def run(
    command: Command,
    memory_cap: float,
    time_limit: float = 3600,
    environment: Mapping[str, str] | None = None,
    folder: Path = ROOT,
) -> Run:
    """Run to the end, with at most `memory_cap` bytes of address space on Linux. Raises Failure unless it exits 0."""

    def cap() -> None:
        if sys.platform == "linux":
            resource.setrlimit(resource.RLIMIT_AS, (int(memory_cap), int(memory_cap)))

    def stop() -> None:
        with suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)

    with tempfile.TemporaryFile() as out, tempfile.TemporaryFile() as errors:
        began = perf_counter()
        child = subprocess.Popen(
            command, stdin=subprocess.DEVNULL, stdout=out, stderr=errors, cwd=folder,
            env={**os.environ, **(environment or {})}, preexec_fn=cap, process_group=0,
        )  # fmt: skip
        alarm = threading.Timer(time_limit, stop)
        alarm.start()
        try:
            _, status, usage = os.wait4(child.pid, 0)
            seconds = perf_counter() - began
        except BaseException:
            stop()
            raise
        finally:
            alarm.cancel()
            alarm.join()
        child.returncode = os.waitstatus_to_exitcode(status)
        out.seek(0)
        errors.seek(0)
        output, complaint = (file.read().decode(errors="replace") for file in (out, errors))
    if child.returncode and seconds >= time_limit:
        raise OutOfTime(f"{command[0]} was stopped after {seconds:.0f} s.")
    if child.returncode:
        shown = " ".join(map(str, command))[:300]
        raise Failure(f"{shown} ended with status {child.returncode}: {(complaint or output)[-1500:].strip()}")
    return Run(seconds, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024), output)
