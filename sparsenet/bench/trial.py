"""One solver and one ordering, measured. Each trial is a process of its own, so that the peak memory is its own."""

import json
import os
import pickle
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from math import inf
from pathlib import Path
from time import perf_counter
from typing import Any

import numpy as np

from sparsenet.arrays import Floats, Ints
from sparsenet.errors import AdjustmentError, InputError
from sparsenet.linalg.blocks import Blocks
from sparsenet.linalg.design import Design
from sparsenet.linalg.normal import NormalEquations
from sparsenet.linalg.threads import limited_threads, threads_for

STAGES = ("analyse", "assemble", "factorize", "solve", "invert", "project")
COLUMNS_CHECKED = 4
Trial = dict[str, Any]


@dataclass(frozen=True)
class System:
    """v = A δ + misclosure, with the normal matrix AᵀPA + diag(shift)."""

    design: Design
    weights: Blocks
    misclosure: Floats
    node: Ints
    shift: Floats


def run_apart(system_file: Path, solver: str, ordering: str, threads: int | None, repeat: int) -> Trial:
    """The figures of a trial on a pickled System, or its `error`."""
    request = json.dumps([str(system_file), solver, ordering, threads, repeat])
    command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()", request]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, sys.path))}
    done = subprocess.run(command, env=environment, capture_output=True, text=True, errors="replace")
    if done.returncode == 0:
        outcome = json.loads(done.stdout.splitlines()[-1])
    else:
        last_words = done.stderr.strip().splitlines()[-1:]
        outcome = {"error": " ".join([f"The trial's process ended with status {done.returncode}.", *last_words])}
    return {"solver": solver, "ordering": ordering, "error": None} | outcome


def serve() -> None:
    system_file, solver, ordering, threads, repeat = json.loads(sys.argv[1])
    try:
        with open(system_file, "rb") as file, limited_threads(threads):
            outcome = measure(pickle.load(file), solver, ordering, repeat)
    except (InputError, AdjustmentError, MemoryError) as error:
        outcome = {"error": str(error) or "The machine ran out of memory."}
    print(json.dumps(outcome))


def measure(system: System, solver: str, ordering: str, repeat: int = 1) -> dict[str, Any]:
    """The least seconds of each stage over `repeat` runs, with the sizes and the accuracy."""
    # Loading the kernels and finding the thread pools are no part of the figures.
    _run(_small_system(), solver, ordering, {})
    threads_for(inf)
    seconds: dict[str, float] = {}
    outcome = _run(system, solver, ordering, seconds)
    for _ in range(repeat - 1):
        _run(system, solver, ordering, seconds)
    return {"seconds": seconds | {"total": sum(seconds.values())}} | outcome


def _run(system: System, solver: str, ordering: str, seconds: dict[str, float]) -> dict[str, Any]:
    @contextmanager
    def stage(name: str) -> Iterator[None]:
        began = perf_counter()
        yield
        seconds[name] = min(seconds.get(name, inf), perf_counter() - began)

    design, weights = system.design, system.weights
    right = -design.transpose_multiply(weights.multiply(system.misclosure))
    sampled = np.linspace(0, design.columns - 1, COLUMNS_CHECKED).astype(int)
    with stage("analyse"):
        normals = NormalEquations(design, weights, system.node, solver, ordering)
    with stage("assemble"):
        normals.assemble(design, weights)
    with stage("factorize"):
        normals.factorize(system.shift)
    with stage("solve"):
        correction = normals.solve(right)
    by_solves = np.array([normals.solve(np.arange(design.columns) == column)[column] for column in sampled])
    with stage("invert"):
        cofactors = normals.selected_inverse()
    with stage("project"):
        projected = cofactors.project(design, weights)
    peak = _peak_memory()

    residuals = design.multiply(correction) + system.misclosure
    gradient = design.transpose_multiply(weights.multiply(residuals)) + system.shift * correction
    # Scaled to a unit diagonal, so that the units of the unknowns do not matter.
    scale = np.sqrt(normals.diagonal() + system.shift)
    size = np.linalg.norm(correction * scale) + np.linalg.norm(right / scale)
    trace = weights.values @ projected.values + system.shift @ cofactors.diagonal()
    return {
        "ordering_used": normals.ordering,
        "normal_nonzeros": len(cofactors.values),
        "factor_nonzeros": normals.factor_nonzeros,
        "fill": normals.factor_nonzeros / len(cofactors.values),
        "flops": normals.flops,
        "memory_estimate": normals.memory_estimate,
        "peak_memory": peak,
        "vtpv": float(residuals @ weights.multiply(residuals)),
        "solve_error": float(np.linalg.norm(gradient / scale) / size) if size else 0.0,
        "inverse_error": float(abs(cofactors.diagonal()[sampled] / by_solves - 1).max()),
        "trace_error": float(abs(trace / design.columns - 1)),
    }


def _small_system() -> System:
    count = 4
    rows = np.arange(count + 1)
    design = Design(rows, np.arange(count, dtype=np.int32), np.ones(count), count)
    return System(design, Blocks(rows, rows[:-1], rows, np.ones(count)), np.ones(count), rows[:-1], np.zeros(count))


def _peak_memory() -> int:
    """Bytes resident at this process's peak."""
    if sys.platform == "linux":  # There, getrusage also counts the parent's peak.
        return 1024 * int(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
    if sys.platform == "win32":
        import psutil

        return psutil.Process().memory_info().peak_wset
    import resource

    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
