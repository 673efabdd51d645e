"""Run the networks on this machine."""

from collections.abc import Generator, Iterator
from concurrent.futures import FIRST_COMPLETED, Future, ThreadPoolExecutor, wait
from itertools import islice

from sparsenet.batch.records import Job, Plan, Row
from sparsenet.batch.task import process
from sparsenet.batch.worker import Pool

QUEUED_FOR_EACH_WORKER = 4
WAKE_SECONDS = 0.2  # Once Polars is loaded, Ctrl-C does not interrupt a wait.


def run_locally(jobs: Iterator[Job], plan: Plan, workers: int) -> Generator[Row, None, None]:
    """Each network's row, as it is finished."""
    pool, threads = Pool(), ThreadPoolExecutor(workers)
    pending: set[Future[Row]] = set()
    try:
        while True:
            room = QUEUED_FOR_EACH_WORKER * workers - len(pending)
            pending |= {threads.submit(process, job, plan, pool) for job in islice(jobs, room)}
            if not pending:
                return
            done, pending = wait(pending, WAKE_SECONDS, return_when=FIRST_COMPLETED)
            yield from (future.result() for future in done)
    finally:
        pool.close()
        threads.shutdown(cancel_futures=True)
