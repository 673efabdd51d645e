"""Measure the numeric targets, as ratios within one run. Exits 1 if one is missed or cannot be measured."""

import argparse
import json
import sys
from time import perf_counter
from typing import Any

from benchmarks.processes import Failure
from benchmarks.session import Session, add_flags, positive
from benchmarks.targets import Unavailable, archives, quality, speed

TARGETS = {
    target.__name__.replace("_", "-"): target
    for target in (
        *(speed.gnss_30k, speed.gnss_100k, speed.selected_inverse, speed.small, speed.railway, speed.triangulation),
        *(speed.mixed, quality.rejection, quality.variance, speed.report, archives.batch, archives.batch_memory),
        *(speed.fallback, speed.gnss_1m, speed.scaling),
    )
}
ONLY_BY_NAME = {"gnss-1m"}


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.targets", description=__doc__)
    names = f"{', '.join(TARGETS)}, or all (the default), which leaves out gnss-1m"
    parser.add_argument("names", nargs="*", metavar="NAME", default=["all"], help=names)
    parser.add_argument("--scale", type=positive(float), default=1.0, help="multiplies every size, for a quick trial")
    parser.add_argument("--prepare", action="store_true", help="generate the networks, and measure nothing")
    add_flags(parser)
    flags = parser.parse_args()
    if unknown := set(flags.names) - {"all", *TARGETS}:
        parser.error(f"no target is named {', '.join(sorted(unknown))}: choose from {names}")
    return flags


def measure(name: str, session: Session, prepare_only: bool) -> dict[str, Any]:
    print(name, flush=True)
    record: dict[str, Any] = {"figures": []}
    began = perf_counter()
    try:
        for figure in TARGETS[name](session):
            if figure is not None:
                print(figure, flush=True)
                record["figures"].append(figure.record())
            elif prepare_only:
                break
    except (Unavailable, Failure) as error:
        outcome = "skipped" if isinstance(error, Unavailable) else "failed"
        record[outcome] = str(error)
        print(f"  {outcome.upper()}: {error}", flush=True)
    finally:
        session.clean()
    return record | {"seconds": perf_counter() - began}


def main() -> int:
    flags = parse()
    session = Session.of(flags, flags.scale)
    names = [name for name in TARGETS if name in flags.names or ("all" in flags.names and name not in ONLY_BY_NAME)]
    if flags.prepare:
        return any(["failed" in measure(name, session, True) for name in names])
    if flags.scale != 1:
        print(f"Sizes are scaled by {flags.scale:g}, so the verdicts say nothing about the targets.")
    records: dict[str, Any] = {}
    whole = {
        "machine": session.ask("probes.machine"),
        "scale": flags.scale,
        "repeats": flags.repeats,
        "targets": records,
    }
    path = flags.json or session.work / "targets.json"
    session.warm_up()
    for name in names:
        records[name] = measure(name, session, False)
        path.write_text(json.dumps(whole, indent=1) + "\n")
    print(f"The figures are in {path}")
    missed = any(figure["met"] is False for record in records.values() for figure in record["figures"])
    return any("failed" in record for record in records.values()) or (missed and flags.scale == 1)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except Failure as failure:
        sys.exit(str(failure))
