"""Time and peak memory by stage, for networks that are chained from a few known stations."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path
from statistics import median
from time import perf_counter
from typing import Any

KINDS = ("gnss", "triangulation", "levelling")
STAGES = (
    "read",
    "prepare",
    "chain",
    "linearize",
    "order",
    "assemble",
    "factorize",
    "solve",
    "selected_inverse",
    "quality",
    "write",
    "report",
)
WHOLE = "whole process"
RUNS = 3
Runs = dict[str, list[dict[str, Any]]]


def _run(files: list[Path]) -> dict[str, Any]:
    began = perf_counter()
    run = json.loads(subprocess.check_output([sys.executable, "-P", Path(__file__).with_name("one_run.py"), *files]))
    run["seconds"][WHOLE] = perf_counter() - began
    run["bytes"][WHOLE] = max(run["bytes"].values())
    return run


def _measure(stations: int) -> Runs:
    """The median of three runs leaves out one that had to compile."""
    from sparsenet.simulate import simulate

    runs = {}
    for kind in KINDS:
        with tempfile.TemporaryDirectory() as folder:
            simulation = simulate(kind, stations, seed=1)
            simulation.write(folder)
            runs[kind] = [_run([Path(folder, f"{table}.csv") for table in simulation.tables]) for _ in range(RUNS)]
    return runs


class _ByStage:
    params = (KINDS, (*STAGES, WHOLE))
    param_names = ("kind", "stage")
    timeout = 1800

    def track_time(self, runs: Runs, kind: str, stage: str) -> float:
        return median(run["seconds"][stage] for run in runs[kind])

    def track_peak_memory(self, runs: Runs, kind: str, stage: str) -> float:
        return median(run["bytes"][stage] for run in runs[kind])

    track_time.unit = "seconds"  # type: ignore[attr-defined]
    track_peak_memory.unit = "bytes"  # type: ignore[attr-defined]


# asv tells caches apart by the line that defines them, so each size has its own.
class Stations1k(_ByStage):
    def setup_cache(self) -> Runs:
        return _measure(1_000)


class Stations10k(_ByStage):
    def setup_cache(self) -> Runs:
        return _measure(10_000)


class Stations100k(_ByStage):
    def setup_cache(self) -> Runs:
        return _measure(100_000)
