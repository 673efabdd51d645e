"""Throughput and memory of `sparsenet batch`."""

from statistics import mean

from benchmarks.processes import job, sparsenet
from benchmarks.session import Figure, Session
from benchmarks.targets import READY, Figures

SAMPLE = 8  # Two networks of each kind.
FLAT = 1.1  # The growth in memory that still counts as none.


def batch(session: Session) -> Figures:
    count = session.size(1_000)
    archive = session.made("archive", count)
    yield READY
    networks = sorted(archive.glob("*/*"))
    spread = (count // SAMPLE - 1) | 1  # An odd step visits every kind.
    each = mean(session.adjusting(network)().seconds for network in networks[::spread][:SAMPLE])
    together = session.run(sparsenet("batch", archive, "--out", session.scratch("batch"))).seconds
    yield Figure(f"one command, with report: mean of {SAMPLE}", each, "s")
    yield Figure(f"batch of {count:,}, with reports", together, "s")
    yield Figure("one command for each / batch", each * count / together, "x", at_least=20)


def batch_memory(session: Session) -> Figures:
    archives = {count: session.made("archive", count) for count in (session.size(1_000), 10 * session.size(1_000))}
    yield READY
    peaks = []
    for count, archive in archives.items():
        measured = session.run(
            job("probes.own_peak", ["batch", archive, "--out", session.scratch("batch"), "--no-report"])
        )
        peaks.append(measured.answer)
        yield Figure(f"{count:,} networks, no reports: time", measured.seconds, "s")
        yield Figure(f"{count:,} networks, no reports: peak of the coordinator", measured.answer / 1e6, "MB")
    yield Figure("larger peak / smaller", peaks[1] / peaks[0], "x", FLAT)
