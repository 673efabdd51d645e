"""The inside of a worker process: one line of JSON in, one line out, until its parent goes."""

import builtins
import ctypes
import json
import os
import queue
import signal
import sys
import threading
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

from sparsenet.batch.records import GRACE_SECONDS
from sparsenet.errors import AdjustmentError, InputError

PR_SET_PDEATHSIG = 1


def serve() -> None:
    replies = os.fdopen(os.dup(1), "w")
    os.dup2(2, 1)  # What a library prints must not be taken for a reply.
    sending = threading.Lock()

    def send(**message: Any) -> None:
        with sending:
            print(json.dumps(message), file=replies, flush=True)

    requests = _requests_until_orphaned()
    _announce_compiling(send)
    from sparsenet.batch.movements import compare_folders

    actions: dict[str, Callable[..., dict[str, Any]]] = {"adjust": adjust_network, "compare": compare_folders}
    _announce_importing(send)
    send(preparing=-1)
    while True:
        request = json.loads(requests.get())
        try:
            if request.get("options", {}).get("report"):
                _compile_report(send)
            send(result=actions[request.pop("action")](**request))
        except (InputError, AdjustmentError) as error:
            send(error=str(error))
        except MemoryError:
            send(error="The machine ran out of memory.")
        except Exception as error:
            send(error=f"A fault in sparsenet: {type(error).__name__}: {error}")


def adjust_network(inputs: list[str], folder: str, options: dict[str, Any]) -> dict[str, Any]:
    """Write one network's results, and return its figures for the index."""
    import sparsenet
    from sparsenet.adjustment.options import Options
    from sparsenet.batch.control import read_control, replace_control
    from sparsenet.batch.folders import CONTROL_CHANGES, MOVEMENTS, remove
    from sparsenet.batch.options import split_options
    from sparsenet.batch.setting import suit_options
    from sparsenet.io.csv_writer import write_csv
    from sparsenet.io.output import publishing

    started = time.perf_counter()
    reading, adjusting, writing = split_options(options)
    network, changes = sparsenet.read(*inputs, **reading), None
    network, adjusting, model = suit_options(network, adjusting)
    if control := options.get("control"):
        network, changes = replace_control(network, read_control(control, reading), model, Options(**adjusting))
    result = sparsenet.adjust(network, **adjusting)
    result.write(folder, **writing)
    remove(Path(folder), [CONTROL_CHANGES, MOVEMENTS], inputs)
    if changes is not None:
        with publishing(folder, network.inputs) as staging:
            write_csv(changes, staging / CONTROL_CHANGES)

    summary = result.summary
    passed = summary.global_test["two_sided"]["passed"]
    figures = {
        name: getattr(summary, name) for name in ("stations", "observations", "dof", "variance_factor", "rejected")
    }
    return figures | {
        "test": None if passed is None else "pass" if passed else "fail",
        "warnings": len(summary.warnings),
        "control_replaced": None if changes is None else changes["id"].n_unique(),
        "seconds": round(time.perf_counter() - started, 3),
    }


def _requests_until_orphaned() -> "queue.SimpleQueue[bytes]":
    """Requests from standard input. When the parent dies, SIGTERM ends this process, once its files are in place."""
    signal.signal(signal.SIGTERM, signal.SIG_DFL)
    if sys.platform == "linux":  # This works even while a library holds the interpreter's lock.
        ctypes.CDLL(None).prctl(PR_SET_PDEATHSIG, int(signal.SIGTERM))
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        for line in os.fdopen(os.dup(0), "rb"):
            requests.put(line)
        os.kill(os.getpid(), signal.SIGTERM)
        time.sleep(GRACE_SECONDS)
        os._exit(1)

    threading.Thread(target=listen, daemon=True).start()
    return requests


def _compile_report(send: Callable[..., None]) -> None:
    """Its templates take longer to compile than a small network takes to adjust."""
    from sparsenet.report.assets import template

    send(preparing=1)
    try:
        for name in ("page", "verdict", "histogram"):
            template(name)
    finally:
        send(preparing=-1)


def _announce_compiling(send: Callable[..., None]) -> None:
    from numba.core import event

    class Preparing(event.Listener):
        def __init__(self, compiling: bool) -> None:
            self._compiling = compiling

        def on_start(self, _: event.Event) -> None:
            send(preparing=1, compiling=self._compiling)

        def on_end(self, _: event.Event) -> None:
            send(preparing=-1)

    event.register("numba:compile", Preparing(compiling=True))
    event.register("numba:compiler_lock", Preparing(compiling=False))  # It is held while a cached kernel is loaded.


def _announce_importing(send: Callable[..., None]) -> None:
    """Libraries are loaded on first use, and the network that happens to need one first must not pay for it."""
    load, main, importing = builtins.__import__, threading.get_ident(), False

    def announced(name: str, *arguments: Any, **keywords: Any) -> Any:
        nonlocal importing
        if importing or name in sys.modules or threading.get_ident() != main:
            return load(name, *arguments, **keywords)
        importing = True
        send(preparing=1)
        try:
            return load(name, *arguments, **keywords)
        finally:
            importing = False
            send(preparing=-1)

    builtins.__import__ = announced  # type: ignore[assignment]
