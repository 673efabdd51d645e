"""Limits on the threads of the linear algebra. NumPy, SciPy and CHOLMOD may each bring a pool of their own."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from functools import cache
from typing import Any

# Below this many operations a second thread costs more than it saves.
FLOPS_WORTH_THREADS = 2e9
# BLAS's own threads meet in every call. Below this they gain little, and on a busy machine they lose much.
FLOPS_WORTH_BLAS_THREADS = 1e11
# Below this, BLAS starts no threads anyway, and finding the pools would cost more than the work.
FLOPS_WORTH_LIMITING = 1e6

_limit: ContextVar[int | None] = ContextVar("thread_limit", default=None)


@contextmanager
def limited_threads(count: int | None) -> Iterator[None]:
    """Use at most `count` threads inside. With None, each step chooses by its size, within the pools' own settings."""
    if count is None:
        yield
        return
    count = min(count, _cores())
    token = _limit.set(count)
    try:
        with blas_threads(count):
            yield
    finally:
        _limit.reset(token)


def threads_for(flops: float) -> int:
    """How many threads a step of this size should use."""
    if flops < FLOPS_WORTH_THREADS:
        return 1
    return _limit.get() or min([_cores(), *(pool["num_threads"] for pool in _pools().select(user_api="blas").info())])


def pools_for(flops: float) -> AbstractContextManager[Any]:
    """Set every pool for a step of this size, including those loaded since `limited_threads` began."""
    if flops < FLOPS_WORTH_LIMITING:
        return nullcontext()
    return blas_threads(threads_for(flops) if _limit.get() or flops >= FLOPS_WORTH_BLAS_THREADS else 1)


def blas_threads(count: int) -> AbstractContextManager[Any]:
    return _pools().limit(limits=count)


def in_threads(tasks: Sequence[Callable[[], Any]]) -> list[Any]:
    """The results of tasks that release the interpreter's lock, each run on a thread of its own."""
    if len(tasks) == 1:
        return [tasks[0]()]
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(len(tasks)) as pool:
        return [future.result() for future in [pool.submit(task) for task in tasks]]


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _pools() -> Any:
    return _find_pools(tuple(name in sys.modules for name in ("numpy", "scipy.linalg", "sksparse.cholmod")))


@cache
def _find_pools(loaded: tuple[bool, ...]) -> Any:
    """The search takes milliseconds, so it is repeated only when another library has been `loaded`."""
    from threadpoolctl import ThreadpoolController

    return ThreadpoolController()
