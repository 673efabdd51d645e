"""Time and memory of one adjustment."""

import json
import sys
from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from math import isclose
from pathlib import Path

from benchmarks.processes import GB, ROOT, Failure, Run, job, sparsenet
from benchmarks.session import Figure, Session, Timed, cost, inputs
from benchmarks.targets import READY, Figures, Unavailable

LEVELLING_LINE = ROOT / "data" / "levelling-line"
RAILWAY = ROOT.parent / "shared" / "corpus" / "railway" / "railway-survey.gkf"
FLOORS = {"floor": {}, "one-thread floor": {"OPENBLAS_NUM_THREADS": "1", "OMP_THREAD_LIMIT": "1"}}
SCALING_SIZES = (1_000, 3_000, 10_000, 30_000, 100_000)


def _floors(session: Session, stations: int) -> dict[str, Timed]:
    normals = session.made("normals", session.network("gnss", stations, "all"))

    def floor(environment: dict[str, str]) -> Run:
        measured = session.run(job("probes.floor", normals), **environment)
        return replace(measured, seconds=measured.answer)

    return {name: partial(floor, environment) for name, environment in FLOORS.items()}


def _against_floors(runs: dict[str, Run], most: float, most_gb: float | None = None) -> Iterator[Figure]:
    for name, measured in runs.items():
        yield from cost(name, measured, None if name in FLOORS else most_gb)
        for floor in FLOORS if name not in FLOORS else ():
            yield Figure(f"{name} / {floor}", measured.seconds / runs[floor].seconds, "x", most)


def gnss_30k(session: Session) -> Figures:
    network, floors = session.network("gnss", 30_000), _floors(session, 30_000)
    yield READY
    jobs = {
        "four known, with report": session.adjusting(network),
        "four known, no report": session.adjusting(network, "--no-report"),
    }
    yield from _against_floors(session.medians(floors | jobs), 10)
    cold = session.adjusting(network, NUMBA_CACHE_DIR=str(session.scratch("numba")))
    yield from cost("cold first run, with report", cold())


def _national(session: Session, stations: int, most_gb: float, repeats: int | None) -> Figures:
    rough = session.network("gnss", stations, "all")
    sources = {"CSV": rough, "DNA": session.made("dna", rough), "CSV, four known": session.network("gnss", stations)}
    floors = _floors(session, stations)
    yield READY
    jobs = {name: session.adjusting(source, "--no-report", out=name) for name, source in sources.items()}
    runs = session.medians(floors | jobs, repeats)
    vtpv = {name: session.summary(name)["vtpv"] for name in jobs}
    if not isclose(min(vtpv.values()), max(vtpv.values()), rel_tol=1e-3):
        raise Failure(f"The same network gave different values of vtpv: {vtpv}")
    session.curves.setdefault("gnss", {})[session.size(stations)] = runs["CSV, four known"]
    yield from _against_floors(runs, 3, most_gb)
    for name in ("CSV", "CSV, four known"):
        timings = session.summary(name)["timings"]
        yield from (Figure(f"{name}, last run: {stage}", seconds, "s") for stage, seconds in timings.items())


def gnss_100k(session: Session) -> Figures:
    return _national(session, 100_000, 2, None)


def gnss_1m(session: Session) -> Figures:
    return _national(session, 1_000_000, 12, 1)


def selected_inverse(session: Session) -> Figures:
    network = session.network("gnss", 100_000, "all")
    yield READY
    flags = ["--solver", "cholmod", "--ordering", "auto", "--repeat", str(session.repeats)]
    for threads in ("--threads=1", "--threads=2"):
        out = session.scratch("bench")
        session.run(sparsenet("bench", *inputs(network), "--out", out, threads, *flags))
        seconds = json.loads((out / "bench.json").read_text())["trials"][0]["seconds"]
        yield Figure(f"{threads}: numeric factorization, best run", seconds["factorize"], "s")
        yield Figure(f"{threads}: selected inverse, best run", seconds["invert"], "s")
        yield Figure(f"{threads}: selected inverse / factorization", seconds["invert"] / seconds["factorize"], "x", 1.5)


def small(session: Session) -> Figures:
    yield READY
    arguments = ["adjust", *inputs(LEVELLING_LINE), "--out", session.scratch("out"), "--no-report"]
    modules = session.ask("probes.libraries", arguments)

    def importing(names: list[str]) -> Timed:
        return partial(session.run, [sys.executable, "-c", "import sys; [*map(__import__, sys.argv[1:])]", *names])

    # Numba loads much of itself only when a first kernel is called, so the second list is the longer.
    imports = {
        "importing the libraries that it names": importing(modules["named"]),
        "importing every module of theirs that it loads": importing(modules["named"] + modules["loaded"]),
    }
    runs = session.medians(imports | {"job": session.adjusting(LEVELLING_LINE, "--no-report")}, 2 * session.repeats - 1)
    yield from cost("levelling line, no report", runs["job"])
    for name in imports:
        yield Figure(name, runs[name].seconds, "s")
        yield Figure(f"job / {name}", runs["job"].seconds / runs[name].seconds, "x", 1.5)
    loaded = session.ask("probes.libraries", ["--help"])["loaded"]
    yield Figure("of Numba and SciPy, --help loads", len({"numba", "scipy"}.intersection(loaded)), at_most=0)


def _ratio(session: Session, jobs: dict[str, Timed], most: float | None) -> Iterator[Figure]:
    runs = session.medians(jobs)
    for name, measured in runs.items():
        yield from cost(name, measured)
    first, second = runs.values()
    yield Figure(" / ".join(runs), first.seconds / second.seconds, "x", most)


def fallback(session: Session) -> Figures:
    """scikit-sparse is hidden, as in a plain install: under --solver superlu, CHOLMOD would still find the order."""
    networks = {session.size(stations): session.network("gnss", stations) for stations in (30_000, 100_000)}
    yield READY
    hiding = session.scratch("hiding")
    (hiding / "sksparse.py").write_text("raise ImportError\n")
    for stations, network in networks.items():
        jobs = {
            f"{stations:,} chained, SuperLU": session.adjusting(
                network, "--no-report", out="plain", PYTHONPATH=str(hiding)
            ),
            f"{stations:,} chained, CHOLMOD": session.adjusting(network, "--no-report", "--solver", "cholmod"),
        }
        yield from _ratio(session, jobs, None)
        if session.summary("plain")["solver"] != "superlu":
            raise Failure("CHOLMOD could not be hidden.")


def railway(session: Session) -> Figures:
    if not RAILWAY.exists():
        raise Unavailable(f"{RAILWAY} is missing.")
    yield READY
    jobs = {"railway": session.adjusting([RAILWAY]), "levelling line": session.adjusting(LEVELLING_LINE)}
    yield from _ratio(session, jobs, 2.5)


def triangulation(session: Session) -> Figures:
    networks = {stations: session.network("triangulation", stations) for stations in (20_000, 2_000)}
    true = session.network("triangulation", 20_000, "true")
    yield READY
    jobs = {
        f"{session.size(stations):,} chained": session.adjusting(network, out=str(stations))
        for stations, network in networks.items()
    }
    yield from _ratio(session, jobs, 20)
    session.adjusting(true, "--no-report")()
    shift = session.ask("outcomes.largest_shift", session.results("20000"), session.results())
    yield Figure("largest distance from the solution that starts at the truth", 1000 * shift, "mm", 0.05)


def mixed(session: Session) -> Figures:
    network = session.network("mixed", 50_000)
    yield READY
    yield from cost(f"{session.size(50_000):,} stations, chained, with report", session.adjusting(network)(), 4)


def report(session: Session) -> Figures:
    network = session.network("gnss", 100_000, "all")
    yield READY
    jobs = {
        "with report": session.adjusting(network, out="report"),
        "without": session.adjusting(network, "--no-report"),
    }
    yield from _ratio(session, jobs, 4 / 3)
    yield Figure("report.html", (session.results("report") / "report.html").stat().st_size / 1e6, "MB", 25)


def scaling(session: Session) -> Figures:
    kinds = ("gnss", "triangulation", "levelling")
    networks = {(kind, session.size(size)): session.network(kind, size) for kind in kinds for size in SCALING_SIZES}
    yield READY
    for (kind, stations), network in networks.items():
        curve = session.curves.setdefault(kind, {})
        curve[stations] = curve.get(stations) or session.adjusting(network, "--no-report")()
        yield from cost(f"{kind}, {stations:,} stations, chained, no report", curve[stations])
    rows = {
        kind: [[stations, each.seconds, each.peak / GB] for stations, each in sorted(session.curves[kind].items())]
        for kind in kinds
    }
    folder: Path = ROOT / "docs" / "images" if session.scale == 1 else session.work
    session.ask("plots.scaling", folder / "scaling.png", rows)
