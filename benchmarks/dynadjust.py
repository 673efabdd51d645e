"""Run DynAdjust on a pair of DNA files, for the same results that sparsenet writes."""

import re
import shutil
from dataclasses import dataclass
from pathlib import Path

from benchmarks.processes import Failure, OutOfTime, Run, run

# A GNSS network is linear, so it is spared the second iteration, which would only confirm the first.
ONE_ITERATION = ["--iteration-threshold", "100"]
MODES = {
    "multi-thread": ["--phased-adjustment", "--multi-thread", *ONE_ITERATION],
    "phased": ["--phased-adjustment", *ONE_ITERATION],
    "staged": ["--staged-adjustment", "--create-stage-files"],  # Its vtpv is right only after a second iteration.
}
WORK = ["--output-adj-msr", "--output-pos-uncertainty"]
PROGRAMS = ("dnaimport", "dnasegment", "dnaadjust")


@dataclass(frozen=True)
class Setting:
    mode: str
    block: int  # Stations.

    def __str__(self) -> str:
        return f"{self.mode}, blocks of {self.block}"


@dataclass(frozen=True)
class Outcome:
    run: Run
    vtpv: float | None  # None if it was stopped at the time limit.
    dof: int | None = None


def programs(executable: Path) -> list[Path]:
    """The three programs, which an installation keeps in one folder."""
    found = [Path(shutil.which(executable) or executable).absolute().with_name(name) for name in PROGRAMS]
    if executable.name != "dnaadjust" or not all(map(shutil.which, found)):
        raise Failure(f"{executable} must be DynAdjust's dnaadjust, with dnaimport and dnasegment beside it.")
    return found


def adjust(
    executable: Path, files: list[Path], setting: Setting, folder: Path, memory_cap: float, time_limit: float
) -> Outcome:
    """Import, segment and adjust, in an empty folder. The time is that of all three."""
    importer, segmenter, adjuster = programs(executable)
    for file in files:
        (folder / file.name).symlink_to(file)
    block = str(setting.block)
    commands: list[list[str | Path]] = [
        [importer, "-n", "net", *(file.name for file in files)],
        [segmenter, "net", "--min-inner-stns", block, "--max-block-stns", block],
        [adjuster, "net", *MODES[setting.mode], *WORK],
    ]
    seconds = peak = 0.0
    for command in commands:
        try:
            step = run(command, memory_cap, time_limit - seconds, folder=folder)
        except OutOfTime:
            return Outcome(Run(time_limit, peak), None)
        seconds, peak = seconds + step.seconds, max(peak, step.peak)
    listing = "".join(path.read_text(errors="replace") for path in folder.glob("*.adj"))
    vtpv, dof = (re.search(rf"^{label}\s+([\d.]+)", listing, re.M) for label in ("Chi squared", "Degrees of freedom"))
    if not (vtpv and dof and any(folder.glob("*.apu"))):
        raise Failure(f"DynAdjust ({setting}) wrote no statistics or no covariances: {step.output[-1000:]}")
    return Outcome(Run(seconds, peak), float(vtpv[1]), int(dof[1]))
