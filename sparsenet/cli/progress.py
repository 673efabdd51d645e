"""The current stage, shown on a terminal once a run has proved long."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from sparsenet.timing import listener

QUIET_SECONDS = 1.5


@contextmanager
def showing_progress(first_stage: str) -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    stage, finished = [first_stage], threading.Event()

    def show() -> None:
        if finished.wait(QUIET_SECONDS):
            return
        from rich.console import Console
        from rich.progress import Progress, SpinnerColumn, TextColumn, TimeElapsedColumn

        columns: list[Any] = [SpinnerColumn(), TextColumn("{task.description}"), TimeElapsedColumn()]
        with Progress(*columns, console=Console(stderr=True), transient=True, redirect_stdout=False) as progress:
            task = progress.add_task(stage[0])
            while not finished.wait(0.1):
                progress.update(task, description=stage[0])

    thread = threading.Thread(target=show, daemon=True)
    token = listener.set(lambda name: stage.__setitem__(0, name))
    thread.start()
    try:
        yield
    finally:
        finished.set()
        thread.join()
        listener.reset(token)
