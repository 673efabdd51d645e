"""Time DynAdjust and sparsenet on the same DNA files of a simulated GNSS network.

Both write every station's standard deviations and ellipse and every residual with its statistics, and must agree on
vtpv. The peer's mode and block size are tuned on a smaller network first.
"""

import argparse
import json
import sys
from collections.abc import Iterator
from itertools import product
from pathlib import Path

from benchmarks import dynadjust
from benchmarks.dynadjust import MODES, Outcome, Setting
from benchmarks.processes import Failure
from benchmarks.session import Figure, Session, add_flags, cost, inputs, positive

BLOCKS = (50, 100, 200, 400)
TARGET_STATIONS, TARGET_RATIO = 30_000, 30
VTPV_TOLERANCE = 1e-5


def parse() -> argparse.Namespace:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.compare_peer", description=__doc__)
    whole = positive(int)
    parser.add_argument("peer", type=Path, metavar="PEER_EXECUTABLE", help="dnaadjust, beside dnaimport and dnasegment")
    parser.add_argument("--stations", type=whole, default=TARGET_STATIONS, metavar="N", help="(%(default)s)")
    parser.add_argument("--tune-stations", type=whole, metavar="N", help="(a fifth of --stations)")
    parser.add_argument("--mode", choices=MODES, action="append", help="try only this mode (may be repeated)")
    parser.add_argument("--block", type=whole, action="append", help=f"try only this block size, not {BLOCKS}")
    parser.add_argument("--time-limit", type=positive(float), default=900, metavar="SECONDS", help="(%(default)s)")
    add_flags(parser)
    return parser.parse_args()


class Comparison:
    def __init__(self, flags: argparse.Namespace) -> None:
        self.flags, self.session = flags, Session.of(flags)
        self.tuning: dict[str, float | str | None] = {}  # Seconds, a failure, or None if stopped.

    def files(self, stations: int) -> list[Path]:
        return inputs(self.session.made("dna", self.session.network("gnss", stations, "all")))

    def peer(self, stations: int, setting: Setting, time_limit: float) -> Outcome:
        files, folder = self.files(stations), self.session.scratch("peer")
        return dynadjust.adjust(self.flags.peer, files, setting, folder, self.session.memory_cap, time_limit)

    def note_failure(self, trial: str, failure: Failure) -> None:
        self.tuning[trial] = str(failure)
        print(f"Failed: {trial}: {failure}", flush=True)

    def ranked_settings(self) -> list[Setting]:
        """Fastest first. A trial is stopped at one and a half times the best so far in its own mode.

        A slow mode may be the only one that fits in memory at full size, so its block sizes must be ranked too.
        """
        flags = self.flags
        settings = [Setting(mode, block) for block, mode in product(flags.block or BLOCKS, flags.mode or MODES)]
        if len(settings) == 1:
            return settings
        stations, seconds = flags.tune_stations or flags.stations // 5, dict[Setting, float]()
        limits = dict.fromkeys(MODES, flags.time_limit)
        for setting in settings:
            try:
                outcome = self.peer(stations, setting, limits[setting.mode])
            except Failure as failure:
                self.note_failure(str(setting), failure)
                continue
            seconds[setting], stopped = outcome.run.seconds, outcome.vtpv is None
            self.tuning[str(setting)] = None if stopped else outcome.run.seconds
            limits[setting.mode] = min(limits[setting.mode], 1.5 * outcome.run.seconds)
            print(
                f"Tuning at {stations:,} stations: {setting}: {'over ' * stopped}{seconds[setting]:.2f} s", flush=True
            )
        return sorted(seconds, key=seconds.__getitem__)

    def best_peer(self) -> tuple[Setting, Outcome]:
        """The fastest setting that fits in memory at full size."""
        for setting in self.ranked_settings():
            try:
                return setting, self.peer(self.flags.stations, setting, self.flags.time_limit)
            except Failure as failure:
                self.note_failure(f"{setting}, at full size", failure)
        raise Failure("The peer failed with every setting.")

    def figures(self) -> Iterator[Figure]:
        session, stations = self.session, self.flags.stations
        session.warm_up()
        ours = session.medians({"": session.adjusting(self.files(stations), "--no-report")})[""]
        summary = session.summary()
        setting, theirs = self.best_peer()
        yield from cost("sparsenet", ours)
        yield Figure("sparsenet: vtpv", summary["vtpv"])
        ratio, least = theirs.run.seconds / ours.seconds, TARGET_RATIO if stations == TARGET_STATIONS else None
        if theirs.vtpv is None:
            raise Failure(f"DynAdjust ({setting}) was stopped at --time-limit, after {ratio:.0f} times our time.")
        yield from cost(f"DynAdjust ({setting})", theirs.run)
        yield Figure("DynAdjust: vtpv", theirs.vtpv)
        difference = abs(theirs.vtpv / summary["vtpv"] - 1)
        yield Figure("relative difference in vtpv", difference, at_most=VTPV_TOLERANCE)
        if difference > VTPV_TOLERANCE or theirs.dof != summary["dof"]:
            raise Failure(f"The work was not equal. Degrees of freedom: {theirs.dof}, and ours {summary['dof']}.")
        yield Figure("DynAdjust / sparsenet", ratio, "x", at_least=least)


def main() -> int:
    flags = parse()
    dynadjust.programs(flags.peer)
    comparison = Comparison(flags)
    session, figures = comparison.session, []
    record = {"machine": session.ask("probes.machine"), "stations": flags.stations, "tuning": comparison.tuning}
    try:
        for figure in comparison.figures():
            print(figure, flush=True)
            figures.append(figure.record())
    finally:
        session.clean()
    path = flags.json or session.work / "peer.json"
    path.write_text(json.dumps(record | {"figures": figures}, indent=1) + "\n")
    print(f"The figures are in {path}")
    return any(figure["met"] is False for figure in figures)


if __name__ == "__main__":
    try:
        sys.exit(main())
    except Failure as failure:
        sys.exit(str(failure))
