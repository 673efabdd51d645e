"""The choice of the peer's setting, against a made-up table of its times."""

from argparse import Namespace

import pytest

from benchmarks.compare_peer import Comparison
from benchmarks.dynadjust import Outcome, Setting
from benchmarks.processes import Failure, Run


@pytest.mark.parametrize("best_block", [50, 100, 200])
def test_a_slow_mode_that_alone_fits_in_memory_gets_its_best_block_size(tmp_path, monkeypatch, best_block):
    def peer(stations, setting, time_limit):
        if setting.mode != "staged" and stations == 30_000:
            raise Failure("Out of memory.")
        seconds = 1 if setting.mode != "staged" else 10 + abs(setting.block - best_block)
        return Outcome(Run(min(seconds, time_limit), 0), 1.0 if seconds < time_limit else None)

    sizes = {"stations": 30_000, "tune_stations": None, "block": [50, 100, 200], "mode": None}
    comparison = Comparison(Namespace(**sizes, time_limit=900, work=tmp_path, repeats=1, memory_cap=1))
    monkeypatch.setattr(comparison, "peer", peer)
    assert comparison.best_peer()[0] == Setting("staged", best_block)
