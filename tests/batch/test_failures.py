"""Workers and batches that crash, hang or are killed, on this machine and on a real Dask cluster."""

import json
import signal
import subprocess
from contextlib import ExitStack

import psutil
import pytest

from sparsenet import InputError
from sparsenet.batch.run import run_batch
from tests.support import archives
from tests.support.archives import behave, has_ended, height, index, misbehave, running, stuck_worker, wait_until

NAMES = "abcdef"


@pytest.fixture
def archive(tmp_path, monkeypatch):
    archives.allow_misbehaviour(tmp_path, monkeypatch)
    for rise, name in enumerate(NAMES):
        archives.levelling(tmp_path / "archive" / name, rise)
    return tmp_path / "archive"


@pytest.fixture
def cluster(archive, tmp_path):
    """The address of a scheduler on loopback, its process, and the processes of its two workers."""
    distributed = pytest.importorskip("distributed")
    file = tmp_path / "scheduler.json"
    shared = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", file]
    with ExitStack() as stack:
        scheduler = stack.enter_context(running("distributed.cli.dask_scheduler", "--port", 0, *shared))
        wait_until(lambda: file.exists() and file.read_text().endswith("}"))
        own = ["--nthreads", 1, "--no-nanny", "--local-directory", tmp_path / "dask"]
        workers = [stack.enter_context(running("distributed.cli.dask_worker", *own, *shared)) for _ in range(2)]
        address = json.loads(file.read_text())["address"]
        with distributed.Client(address) as client:
            client.wait_for_workers(2, timeout=300)
        yield address, scheduler, [psutil.Process(worker.pid) for worker in workers]


def batch(archive, out, *arguments):
    return running("sparsenet", "batch", archive, "--out", out, "--no-report", *arguments, stderr=subprocess.PIPE)


def assert_complete(out):
    assert archives.statuses(out) == dict.fromkeys(NAMES, "ok")
    assert [height(out / name) for name in NAMES] == pytest.approx([100.001 + rise for rise in range(len(NAMES))])
    assert not list(out.rglob(".sparsenet-*/new"))


@pytest.mark.parametrize("where", ["local", "cluster"])
def test_a_crash_a_hang_and_a_glutton_fail_only_their_own_networks(archive, tmp_path, request, where):
    place = {"workers": 2} if where == "local" else {"scheduler": request.getfixturevalue("cluster")[0]}
    faults = {"b": ("crash", "status 3"), "c": ("hang", "time limit of 4 s"), "d": ("swell", "memory limit of 0.6 GB")}
    for name, (how, _) in faults.items():
        misbehave(archive / name, how)
    misbehave(archive / "a", "dawdle")  # Loading a library is not the network's time.
    summary = run_batch(
        archive, tmp_path / "out", time_limit=archives.TIME_LIMIT, memory_limit=0.6, report=False, **place
    )
    assert (summary.adjusted, summary.failed) == (3, 3)
    for name, (_, message) in faults.items():
        assert message in index(tmp_path / "out")[name]["error"]
        behave(archive / name)
    assert run_batch(archive, tmp_path / "out", report=False, **place).skipped == 3
    assert_complete(tmp_path / "out")


@pytest.mark.parametrize("ending", [signal.SIGKILL, signal.SIGINT])
def test_a_killed_worker_and_then_a_killed_batch_lose_nothing(archive, tmp_path, ending):
    out = tmp_path / "out"
    for name in "bd":
        misbehave(archive / name, "hang")
    with batch(archive, out, "--workers", 1) as process:
        stuck_worker(archive / "b").kill()
        orphan = stuck_worker(archive / "d")
        assert orphan.environ()["OPENBLAS_NUM_THREADS"] == orphan.environ()["POLARS_MAX_THREADS"] == "1"
        with pytest.raises(InputError, match="another batch"):
            run_batch(archive, out)
        process.send_signal(ending)
        assert b"Traceback" not in process.communicate(timeout=120)[1]
        wait_until(lambda: has_ended(orphan))
    assert "signal 9" in (out / "b" / "error.txt").read_text()
    for name in "bd":
        behave(archive / name)
    (out / "d" / ".sparsenet-left" / "new").mkdir(parents=True)
    assert run_batch(archive, out, workers=1, report=False).skipped == 2
    assert_complete(out)


def test_a_cluster_survives_a_killed_batch_and_a_killed_dask_worker(archive, tmp_path, cluster):
    (address, scheduler, workers), out = cluster, tmp_path / "out"
    misbehave(archive / "c", "hang")
    with batch(archive, out, "--scheduler", address):
        abandoned = stuck_worker(archive / "c")
    with batch(archive, out, "--scheduler", address) as process:
        wait_until(lambda: has_ended(abandoned))
        orphan = stuck_worker(archive / "c")
        victim = orphan.parent()
        assert victim in workers
        victim.kill()
        wait_until(lambda: has_ended(orphan))
        behave(archive / "c")
        assert process.wait() == 0
    assert_complete(out)
    (survivor,) = set(workers) - {victim}
    assert not survivor.children()
    assert run_batch(archive, out, workers=1, report=False).skipped == len(NAMES)

    (archive / "c" / ".misbehave-pid").unlink(missing_ok=True)
    misbehave(archives.levelling(archive / "c", 9), "hang")
    with batch(archive, out, "--scheduler", address) as process:
        stuck_worker(archive / "c")
        scheduler.kill()
        printed = process.communicate(timeout=120)[1].decode()
        assert "was lost" in printed and "Traceback" not in printed
        assert process.wait() == 1
