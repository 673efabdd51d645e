"""Small archives, and a way to make a worker misbehave on one network."""

import os
import subprocess
import sys
import time
from contextlib import contextmanager

import polars as pl
import psutil

TIME_LIMIT = 4  # Seconds.

# Python imports this in every process on the path. It acts when a worker opens a file beside a "misbehave" file.
SITECUSTOMIZE = """
import os, sys, time

def misbehave(event, arguments):
    if event == "open" and str(arguments[0]).endswith("observations.csv") and "sparsenet.batch.serve" in sys.modules:
        order = os.path.join(os.path.dirname(arguments[0]), ".misbehave")
        if os.path.exists(order):
            how = open(order).read()
            with open(order + "-draft", "w") as file:
                file.write(str(os.getpid()))
            os.replace(order + "-draft", order + "-pid")
            if how == "crash":
                os._exit(3)
            if how == "dawdle":
                import slow_library
                return
            ballast = b"x" * (700_000_000 if how == "swell" else 1)
            while os.path.exists(order):
                time.sleep(0.05)

sys.addaudithook(misbehave)
"""


def levelling(folder, rise=1.0):
    """B is `rise` + 0.001 above A = 100, from two sections of 2 mm each."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "stations.csv").write_text("id,z,fix\nA,100,z\n")
    rows = [f"height_difference,A,B,{value:.4f},0.002\n" for value in (rise, rise + 0.002)]
    (folder / "observations.csv").write_text("type,from,to,value,sd\n" + "".join(rows))
    return folder


def index(out):
    return {row["name"]: row for row in pl.read_csv(out / "index.csv", infer_schema_length=None).rows(named=True)}


def statuses(out):
    return {name: row["status"] for name, row in index(out).items()}


def height(folder, station="B"):
    return pl.read_csv(folder / "coordinates.csv").filter(id=station)["z"].item()


def allow_misbehaviour(tmp_path, monkeypatch):
    (tmp_path / "site").mkdir()
    (tmp_path / "site" / "sitecustomize.py").write_text(SITECUSTOMIZE)
    (tmp_path / "site" / "slow_library.py").write_text(f"import time; time.sleep({TIME_LIMIT + 0.5})")
    monkeypatch.syspath_prepend(tmp_path / "site")  # Workers take the path of their parent.
    monkeypatch.setenv("PYTHONPATH", str(tmp_path / "site"), prepend=os.pathsep)


def misbehave(folder, how):
    (folder / ".misbehave").write_text(how)


def behave(folder):
    (folder / ".misbehave").unlink()


def stuck_worker(folder):
    """The worker process that hangs on this network, once one does."""
    wait_until((folder / ".misbehave-pid").exists)
    worker = psutil.Process(int((folder / ".misbehave-pid").read_text()))
    (folder / ".misbehave-pid").unlink()
    return worker


def has_ended(process):
    try:
        return process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True


def wait_until(holds):
    deadline = time.monotonic() + 300  # Long enough for a cold compile.
    while not holds():
        assert time.monotonic() < deadline
        time.sleep(0.05)


@contextmanager
def running(module, *arguments, **options):
    process = subprocess.Popen([sys.executable, "-m", module, *map(str, arguments)], **options)
    try:
        yield process
    finally:
        process.kill()
        process.communicate()
