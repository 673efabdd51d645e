"""Run the networks on a Dask cluster. Each of its threads watches one of our own worker processes."""

import logging
import queue
import threading
import time
from collections.abc import Generator, Iterator
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from dataclasses import replace
from itertools import islice
from typing import Any

from sparsenet.batch.local import QUEUED_FOR_EACH_WORKER
from sparsenet.batch.records import Job, Plan, Row
from sparsenet.batch.task import process
from sparsenet.batch.worker import Pool
from sparsenet.errors import AdjustmentError, InputError

CONNECT_SECONDS = 10
WAIT_FOR_WORKERS_SECONDS = 300
RECOUNT_SECONDS = 2

# On a Dask worker: the warm processes, by output folder and run.
_pools: dict[tuple[str, str], Pool] = {}
_pools_lock = threading.Lock()


def run_on_cluster(jobs: Iterator[Job], plan: Plan, address: str) -> Generator[Row, None, None]:
    """Each network's row, as it is finished."""
    try:
        import distributed
    except ImportError:
        raise InputError("--scheduler needs Dask: pip install 'sparsenet[cluster]'.") from None
    try:
        client = distributed.Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, TypeError) as error:
        raise InputError(f"The scheduler at {address} cannot be reached: {error}") from None
    with _quiet_once_lost(client), client:
        try:
            client.run(_release, plan.out, on_error="ignore")
            yield from _gather(client, jobs, plan)
        except (OSError, CancelledError, distributed.client.ClosedClientError):
            raise AdjustmentError(f"The scheduler at {address} was lost. Run the batch again to resume.") from None
        finally:
            with suppress(Exception):  # The processes die with their Dask workers in any case.
                if client.status == "running":
                    client.run(_release, plan.out, on_error="ignore", callback_timeout=CONNECT_SECONDS)


@contextmanager
def _quiet_once_lost(client: Any) -> Iterator[None]:
    """Dask logs a traceback when its attempt to reconnect is cut short. Our own message says what happened."""

    def connected(_: logging.LogRecord) -> bool:
        return client.status == "running"

    logger = logging.getLogger("distributed.client")
    logger.addFilter(connected)
    try:
        yield
    finally:
        logger.removeFilter(connected)


def _gather(client: Any, jobs: Iterator[Job], plan: Plan) -> Iterator[Row]:
    from distributed import KilledWorker

    pending: dict[Any, Job] = {}
    finished: queue.SimpleQueue[Any] = queue.SimpleQueue()
    threads, counted, staffed = 0, float("-inf"), time.monotonic()
    while True:
        if time.monotonic() - counted > RECOUNT_SECONDS:  # Workers come and go.
            if client.status != "running":
                raise ConnectionError
            threads, counted = sum(client.nthreads().values()), time.monotonic()
            if threads:
                staffed = counted
            elif counted - staffed > WAIT_FOR_WORKERS_SECONDS:
                raise AdjustmentError("The scheduler has no workers. Start some, and run the batch again to resume.")
        for job in islice(jobs, max(0, QUEUED_FOR_EACH_WORKER * max(1, threads) - len(pending))):
            future = client.submit(_process_remotely, job, plan, key=f"sparsenet-{plan.run}-{job.name}")
            pending[future] = job
            future.add_done_callback(finished.put)
        if not pending:
            return
        try:
            future = finished.get(timeout=RECOUNT_SECONDS)
        except queue.Empty:
            continue
        job = pending.pop(future)
        try:
            yield future.result()
        except KilledWorker:
            yield process(replace(job, error="Every Dask worker that was given this network died."), plan, Pool())
        except (InputError, AdjustmentError, OSError, CancelledError):
            raise
        except Exception as error:
            raise InputError(f"A Dask worker cannot run sparsenet {plan.version}: {error!r}.") from None
        finally:
            future.release()


def _process_remotely(job: Job, plan: Plan) -> Row:
    with _pools_lock:
        pool = _pools.setdefault((plan.out, plan.run), Pool())
    return process(job, plan, pool)


def _release(out: str) -> None:
    """End the processes that work for this output folder, be they ours or a killed batch's."""
    with _pools_lock:
        for key in [key for key in _pools if key[0] == out]:
            _pools.pop(key).close()
