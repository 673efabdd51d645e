"""Finding gross errors and wrong weights."""

import json

from benchmarks.session import Figure, Session
from benchmarks.targets import READY, Figures

# The stations and the errors planted. A levelling network has few loops, and two errors in one line act as one.
SPOILED = [("gnss", 10_000, 300), ("triangulation", 10_000, 300), ("levelling", 10_000, 300), ("levelling", 10_000, 30)]


def rejection(session: Session) -> Figures:
    cases = [
        (kind, session.size(stations), max(1, round(errors * session.scale))) for kind, stations, errors in SPOILED
    ]
    spoiled = {case: session.made("spoiled", *case) for case in cases}
    clean = {kind: session.network(kind, stations, "all") for kind, stations, _ in SPOILED}
    yield READY
    for (kind, _, errors), network in spoiled.items():
        name, has_targets = f"{kind}, {errors} errors", kind == "gnss"
        jobs = {
            "plain": session.adjusting(network, "--no-report"),
            "reject": session.adjusting(network, "--no-report", "--reject", out="reject"),
        }
        runs = session.medians(jobs, None if has_targets else 1)
        count = session.ask("outcomes.rejections", network, session.results("reject"))
        percent = 100 / max(1, count["detectable"])
        yield Figure(f"{name}: above their minimal detectable bias", count["detectable"])
        yield Figure(f"{name}: of those, rejected", count["found"])
        yield Figure(f"{name}: share rejected", count["found"] * percent, "%", at_least=98 if has_targets else None)
        yield Figure(f"{name}: good observations lost", count["lost"], at_most=6 if has_targets else None)
        if kind == "levelling":
            yield Figure(f"{name}: rejected, or named as indistinguishable", count["named"])
            yield Figure(f"{name}: rejections that name no planted error", count["astray"])
        yield Figure(f"{name}: plain run", runs["plain"].seconds, "s")
        yield Figure(f"{name}: --reject", runs["reject"].seconds, "s")
        ratio = runs["reject"].seconds / runs["plain"].seconds
        yield Figure(f"{name}: --reject / plain run", ratio, "x", 6 if has_targets else None)
    for kind, network in clean.items():
        session.adjusting(network, "--no-report", "--reject")()
        yield Figure(f"{kind}, clean: observations lost", session.summary()["rejected"])


def variance(session: Session) -> Figures:
    network = session.made("misweighted", session.size(5_000))
    yield READY
    session.adjusting(network, "--no-report", "--variance-components")()
    for group, truth in json.loads((network / "factors.json").read_text()).items():
        found = session.summary()["groups"][group]["variance_factor"]
        yield Figure(f"factor of {truth:g}: estimate", found)
        yield Figure(f"factor of {truth:g}: error", 100 * abs(found / truth - 1), "%", 6)
