"""Warm worker processes, each watched for its time, its memory and its death.

Local threads and Dask tasks both hand their networks to these, so limits and crashes behave alike everywhere.
"""

import json
import os
import queue
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from typing import IO, Any, cast

import psutil

from sparsenet.batch.records import GRACE_SECONDS, NetworkFailure, Plan
from sparsenet.errors import AdjustmentError

POLL_SECONDS = 0.05
PREPARATION_SECONDS = 1800  # Starting, loading and compiling are not the network's fault, and have their own limit.
LARGEST_IDLE_BYTES = 1e9
THREAD_VARIABLES = [
    *(f"{library}_NUM_THREADS" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA")),
    "VECLIB_MAXIMUM_THREADS",
    "POLARS_MAX_THREADS",
]
# Unlike multiprocessing, this neither runs the user's script again nor minds that Dask's workers are daemons.
BOOTSTRAP = "import sys; sys.path[:] = sys.argv[1:]; from sparsenet.batch.serve import serve; serve()"


class Stopped(Exception):
    """The batch is ending, through no fault of this network."""


class _OverMemory(NetworkFailure):
    pass


class Worker:
    def __init__(self, threads: int) -> None:
        self.fresh = True  # Its memory holds nothing of another network, or of the compiler.
        self._log = tempfile.TemporaryFile()  # noqa: SIM115
        self._process = subprocess.Popen(
            [sys.executable, "-c", BOOTSTRAP, *map(os.path.abspath, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=self._log,
            env=os.environ | dict.fromkeys(THREAD_VARIABLES, str(threads)),
            start_new_session=True,  # Ctrl-C is for the coordinator alone.
        )
        self._requests = cast(IO[bytes], self._process.stdin)
        self._usage = psutil.Process(self._process.pid)
        self._replies: queue.SimpleQueue[bytes] = queue.SimpleQueue()
        self._ready = False
        threading.Thread(target=self._listen, daemon=True).start()

    @property
    def reusable(self) -> bool:
        return self._process.poll() is None and self._memory() < LARGEST_IDLE_BYTES

    def call(self, request: dict[str, Any], plan: Plan) -> dict[str, Any]:
        """The reply to a request. Raises NetworkFailure if the worker dies or passes a limit."""
        with suppress(OSError):  # Its death is noticed below.
            self._requests.write(json.dumps(request).encode() + b"\n")
            self._requests.flush()
        preparing = 0 if self._ready else 1
        working_seconds = preparing_seconds = 0.0
        while True:
            started = time.monotonic()
            message = self._receive()
            if preparing:
                preparing_seconds += time.monotonic() - started
            else:
                working_seconds += time.monotonic() - started
            if "preparing" in message:
                preparing += message["preparing"]
                self.fresh &= not message.get("compiling")
                self._ready = True
            if working_seconds > plan.time_limit or preparing_seconds > PREPARATION_SECONDS:
                raise NetworkFailure(f"The time limit of {plan.time_limit:g} s was exceeded.")
            if plan.memory_limit and not preparing and (used := self._memory() / 1e9) > plan.memory_limit:
                raise _OverMemory(f"The memory limit of {plan.memory_limit:g} GB was exceeded: {used:.2g} GB in use.")
            if "result" in message or "error" in message:
                self.fresh = False
                return message

    def terminate(self) -> None:
        self._process.terminate()
        try:
            self._process.wait(GRACE_SECONDS)
        except subprocess.TimeoutExpired:
            self._process.kill()
            self._process.wait()

    def close(self) -> None:
        self.terminate()
        self._log.close()
        with suppress(OSError):
            self._requests.close()

    def _listen(self) -> None:
        with cast(IO[bytes], self._process.stdout) as replies:
            for line in replies:
                self._replies.put(line)
        self._replies.put(b"")

    def _receive(self) -> dict[str, Any]:
        try:
            line = self._replies.get(timeout=POLL_SECONDS)
        except queue.Empty:
            return {}
        if line.endswith(b"\n"):
            return json.loads(line)
        status = self._process.wait()
        if status < 0:
            hint = " The machine may have run out of memory." if -status == signal.SIGKILL else ""
            raise NetworkFailure(f"Its worker was ended by signal {-status} ({signal.strsignal(-status)}).{hint}")
        if not self._ready:
            self._log.seek(0)
            last_words = self._log.read().decode(errors="replace").strip().rpartition("\n")[2]
            raise AdjustmentError(f"A worker process cannot start: {last_words}")
        raise NetworkFailure(f"Its worker ended with status {status}.")

    def _memory(self) -> int:
        try:
            return self._usage.memory_info().rss
        except psutil.Error:
            return 0


class Pool:
    """Lends a worker to each thread that calls, and starts one when none is idle."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._idle: list[Worker] = []
        self._busy: set[Worker] = set()
        self._closed = False

    def call(self, request: dict[str, Any], plan: Plan) -> dict[str, Any]:
        """The result of a request (see `serve`), or NetworkFailure."""
        reuse = True
        while True:
            worker, reply = self._borrow(plan.threads, reuse), None
            try:
                reply = worker.call(request, plan)
                break
            except NetworkFailure as failure:
                if self._closed:
                    raise Stopped from None
                if not isinstance(failure, _OverMemory) or worker.fresh or not reuse:
                    raise
                reuse = False  # The memory may be left over from earlier work, so a new worker decides.
            finally:
                self._take_back(worker, sound=reply is not None)
        if "error" in reply:
            raise NetworkFailure(reply["error"])
        return reply["result"]

    def close(self) -> None:
        with self._lock:
            self._closed = True
            idle, busy, self._idle = self._idle, list(self._busy), []
        for worker in busy:
            worker.terminate()
        for worker in idle:
            worker.close()

    def _borrow(self, threads: int, reuse: bool) -> Worker:
        with self._lock:
            if self._closed:
                raise Stopped
            while reuse and self._idle and not self._idle[-1].reusable:
                self._idle.pop().close()
            worker = self._idle.pop() if reuse and self._idle else Worker(threads)
            self._busy.add(worker)
            return worker

    def _take_back(self, worker: Worker, sound: bool) -> None:
        with self._lock:
            self._busy.remove(worker)
            if sound and worker.reusable and not self._closed:
                self._idle.append(worker)
                return
        worker.close()
