"""What the runners share: their flags, the cached networks, repeated timing, and the table of figures."""

import argparse
import json
import os
import shutil
from collections.abc import Callable, Iterable
from dataclasses import asdict, dataclass, field
from functools import partial
from pathlib import Path
from statistics import median
from typing import Any

from benchmarks.processes import GB, Command, Failure, Run, job, physical_memory, run, sparsenet

SMALLEST = 20
TABLES = ("stations.csv", "observations.csv", "vectors.csv", "*.stn", "*.msr")
Timed = Callable[[], Run]


@dataclass(frozen=True)
class Figure:
    name: str
    value: float
    unit: str = ""
    at_most: float | None = None
    at_least: float | None = None

    @property
    def met(self) -> bool | None:
        if self.at_most is not None:
            return self.value <= self.at_most
        return None if self.at_least is None else self.value >= self.at_least

    def __str__(self) -> str:
        value = f"{self.value:,.0f}" if self.value >= 1000 else f"{self.value:.3g}"
        target = f"at most {self.at_most:g}" if self.at_least is None and self.met is not None else ""
        target += f"at least {self.at_least:g}" if self.at_least is not None else ""
        verdict = {True: "met", False: "MISSED", None: ""}[self.met]
        return f"  {self.name:<70} {value:>10} {self.unit:<3} {target:<15} {verdict}".rstrip()

    def record(self) -> dict[str, Any]:
        return asdict(self) | {"met": self.met}


def cost(name: str, measured: Run, most_gb: float | None = None) -> Iterable[Figure]:
    return Figure(f"{name}: time", measured.seconds, "s"), Figure(f"{name}: peak", measured.peak / GB, "GB", most_gb)


def add_flags(parser: argparse.ArgumentParser) -> None:
    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "sparsenet-benchmarks")
    parser.add_argument("--work", type=Path, default=cache, help="keeps the generated networks (%(default)s)")
    parser.add_argument("--json", type=Path, help="where the figures go (default: in the work folder)")
    parser.add_argument("--repeats", type=positive(int), default=3, help="runs behind each median (%(default)s)")
    parser.add_argument(
        "--memory-cap", type=positive(float), default=round(0.85 * physical_memory() / GB), metavar="GB",
        help="address space of each process (%(default)s)",
    )  # fmt: skip


def positive(kind: type) -> Callable[[str], Any]:
    def positive_number(text: str) -> Any:
        if not (value := kind(text)) > 0:
            raise ValueError(text)
        return value

    return positive_number


def inputs(folder: Path) -> list[Path]:
    return [path for pattern in TABLES for path in sorted(folder.glob(pattern))]


@dataclass
class Session:
    work: Path
    repeats: int
    memory_cap: float  # Bytes.
    scale: float = 1.0
    curves: dict[str, dict[int, Run]] = field(default_factory=dict)  # By kind and size, for the plot.

    @staticmethod
    def of(flags: argparse.Namespace, scale: float = 1.0) -> "Session":
        flags.work.mkdir(parents=True, exist_ok=True)
        return Session(flags.work.resolve(), flags.repeats, flags.memory_cap * GB, scale)

    def size(self, full: int) -> int:
        return max(SMALLEST, round(full * self.scale))

    def run(self, command: Command, **environment: str) -> Run:
        return run(command, self.memory_cap, environment=environment)

    def ask(self, function: str, *arguments: Any) -> Any:
        return self.run(job(function, *arguments)).answer

    def made(self, maker: str, *arguments: Any) -> Path:
        """The folder that a function of jobs.networks fills, made once."""
        name = "-".join([maker, *(each.name if isinstance(each, Path) else str(each) for each in arguments)])
        folder = self.work / "networks" / name
        if not folder.exists():
            staging = self.scratch("making")
            self.ask(f"networks.{maker}", staging, *arguments)
            folder.parent.mkdir(exist_ok=True)
            staging.rename(folder)
        return folder

    def network(self, kind: str, stations: int, known: str = "few") -> Path:
        """`known` says which stations have coordinates: "few" (the fixed ones), "all" (rough) or "true"."""
        return self.made("simulated", kind, self.size(stations), known)

    def scratch(self, name: str) -> Path:
        folder = self.work / f"scratch-{os.getpid()}" / name
        shutil.rmtree(folder, ignore_errors=True)
        folder.mkdir(parents=True)
        return folder

    def clean(self) -> None:
        shutil.rmtree(self.work / f"scratch-{os.getpid()}", ignore_errors=True)

    def adjusting(self, files: Path | list[Path], *flags: str, out: str = "out", **environment: str) -> Timed:
        """The whole command, into an empty folder that `results(out)` gives afterwards."""
        return partial(self._adjust, inputs(files) if isinstance(files, Path) else files, flags, out, environment)

    def _adjust(self, files: list[Path], flags: Iterable[str], out: str, environment: dict[str, str]) -> Run:
        measured = self.run(sparsenet("adjust", *files, "--out", self.scratch(out), *flags), **environment)
        summary = self.summary(out)
        if not summary["converged"] or summary["undetermined"]:
            raise Failure(f"{files[0]} was not adjusted whole, so its time means nothing.")
        return measured

    def results(self, out: str = "out") -> Path:
        return self.work / f"scratch-{os.getpid()}" / out

    def summary(self, out: str = "out") -> dict[str, Any]:
        return json.loads((self.results(out) / "summary.json").read_text(encoding="utf-8"))

    def medians(self, contenders: dict[str, Timed], repeats: int | None = None) -> dict[str, Run]:
        """Median time and highest peak. The contenders take turns, so that a slow spell falls on all alike."""
        rounds = [{name: timed() for name, timed in contenders.items()} for _ in range(repeats or self.repeats)]
        return {
            name: Run(median(each[name].seconds for each in rounds), max(each[name].peak for each in rounds))
            for name in contenders
        }

    def warm_up(self) -> None:
        """Fill Numba's cache, with networks large enough to take the paths that large ones take."""
        self.ask("networks.warm_up", self.scratch("warm"))
