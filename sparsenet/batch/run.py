"""The coordinator: find the networks, hand them out, and write the index."""

import math
import os
import time
import uuid
from collections import Counter
from collections.abc import Generator, Iterator
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from sparsenet.batch import folders
from sparsenet.batch.catalogue import Catalogue
from sparsenet.batch.cluster import run_on_cluster
from sparsenet.batch.discovery import discover
from sparsenet.batch.index import INDEX_FILES, BatchSummary, write_index
from sparsenet.batch.local import run_locally
from sparsenet.batch.manifest import read_manifest
from sparsenet.batch.options import AUXILIARY_FILES, complete_options, split_options, with_absolute_paths
from sparsenet.batch.records import Plan, Row, Stray
from sparsenet.errors import InputError, describe_some
from sparsenet.io.output import require_writable

AnyPath = str | os.PathLike[str]


def run_batch(
    archive: AnyPath,
    out: AnyPath,
    *,
    control: AnyPath | None = None,
    compare: AnyPath | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    time_limit: float = 3600,
    memory_limit: float | None = None,
    progress: bool = False,
    **options: Any,
) -> BatchSummary:
    """Adjust every network under the folder `archive`, or listed in that manifest, into its own folder under `out`.

    Networks that are unchanged since an earlier run are skipped. One that fails is counted, and raises nothing.
    `time_limit` (seconds) and `memory_limit` (gigabytes) hold for each network. `options` are those of `read`, `adjust`
    and `Result.write`. With `progress`, a terminal shows a progress bar.
    """
    started = time.perf_counter()
    archive, out = Path(archive), Path(os.path.realpath(out))
    options = complete_options(with_absolute_paths(options | {"control": control}, Path()))
    auxiliary = [Path(options[name]) for name in AUXILIARY_FILES if options[name]]
    _check_limits(workers, scheduler, time_limit, memory_limit)
    _check_paths(archive, out, compare, auxiliary)
    warnings: list[str] = []
    if options["control"]:
        from sparsenet.batch.control import read_control

        warnings += read_control(options["control"], split_options(options)[0]).warnings  # A fault is reported once.
    old = os.path.realpath(compare) if compare is not None else None
    plan = Plan(uuid.uuid4().hex, str(out), options, old, time_limit, memory_limit, options["threads"] or 1)

    with closing(Catalogue()) as catalogue, ExitStack() as stack:
        for found in (
            discover(archive, out, auxiliary, options["encoding"]) if archive.is_dir() else read_manifest(archive)
        ):
            catalogue.add(found)
        if not catalogue.network_count:
            strays = catalogue.strays()
            reasons = describe_some(range(catalogue.stray_count), lambda _: ": ".join(vars(next(strays)).values()))
            raise InputError(f"{archive}: holds no network.", *reasons)
        try:
            stack.enter_context(folders.holding(out, wait=False))
            folders.read_state(out / folders.RUN_STATE)
            require_writable(out, INDEX_FILES, [archive, *auxiliary])
            folders.write_state(out / folders.RUN_STATE, {"run": plan.run})
        except OSError as error:
            raise InputError(f"{out}: cannot be written: {error.strerror}.") from None

        if scheduler is not None:
            rows = run_on_cluster(catalogue.jobs(), plan, scheduler)
        else:
            rows = run_locally(catalogue.jobs(), plan, workers or max(1, _processors() // plan.threads))
        stack.enter_context(closing(rows))
        if progress:
            rows = stack.enter_context(closing(_with_progress(rows, catalogue.network_count)))
        counts: Counter[str] = Counter()
        for row in rows:
            catalogue.record(row)
            counts["failed" if row.status == "failed" else "skipped" if row.skipped else "adjusted"] += 1
            counts["control_replaced"] += bool(row.control_replaced)
            counts["controlled"] += row.control_replaced is not None
            counts["moved"] += bool(row.large_movements)
            counts["not_compared"] += bool(old and row.status == "ok" and row.large_movements is None)
        if counts["controlled"] and not counts["control_replaced"]:
            warnings.append(
                "The control changed nothing: no adjusted network has a fixed station that takes coordinates from it. "
                "Names must match exactly, case included."
            )
        for leftover in _leftovers(out, catalogue):
            catalogue.add(leftover)

        summary = BatchSummary(
            index=out / "index.csv",
            networks=catalogue.network_count,
            unassigned=catalogue.stray_count,
            seconds=time.perf_counter() - started,
            warnings=tuple(warnings),
            **{
                name: counts[name]
                for name in ("adjusted", "skipped", "failed", "control_replaced", "moved", "not_compared")
            },
        )
        write_index(catalogue, plan, summary, [archive, *auxiliary])
    return summary


def _check_limits(workers: int | None, scheduler: str | None, time_limit: float, memory_limit: float | None) -> None:
    if workers is not None and scheduler is not None:
        raise InputError("--workers is for this machine. With --scheduler, the cluster's threads set the number.")
    if workers is not None and not (isinstance(workers, int) and workers > 0):
        raise InputError(f"--workers must be a whole number above 0, not {workers!r}.")
    for flag, limit in [
        ("--time-limit", time_limit),
        ("--memory-limit", math.inf if memory_limit is None else memory_limit),
    ]:
        if not (isinstance(limit, int | float) and limit > 0):
            raise InputError(f"{flag} must be a positive number, not {limit!r}.")


def _check_paths(archive: Path, out: Path, compare: AnyPath | None, auxiliary: list[Path]) -> None:
    if not (archive.is_dir() or archive.is_file()):
        raise InputError(f"{archive}: there is no such folder or manifest.")
    if archive.is_dir() and archive.resolve().is_relative_to(out):
        raise InputError(f"{out}: holds the archive, so results would mix with inputs. Choose another output folder.")
    if out.exists() and not out.is_dir():
        raise InputError(f"{out}: is a file, and the results need a folder.")
    for path in auxiliary:
        if not path.is_file():
            raise InputError(f"{path}: there is no such file.")
    if compare is not None:
        if not any(Path(compare, name).is_file() for name in (folders.RUN_STATE, "index.csv")):
            raise InputError(f"{os.fspath(compare)}: is not the output folder of an earlier batch.")
        if Path(compare).resolve() == out:
            raise InputError("--compare needs the earlier results to stay as they are. Give --out another folder.")


def _processors() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _leftovers(out: Path, catalogue: Catalogue) -> Iterator[Stray]:
    for parent, children, names in os.walk(out):
        if folders.RUN_STATE in names and parent != str(out):
            children.clear()
        elif folders.NETWORK_STATE in names and Path(parent).relative_to(out).as_posix() not in catalogue:
            yield Stray(parent, "results of an earlier run, for a network that is not in this one")


def _with_progress(rows: Iterator[Row], total: int) -> Generator[Row, None, None]:
    from rich.console import Console
    from rich.progress import BarColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    console, failed = Console(stderr=True), 0
    columns = (
        BarColumn(),
        MofNCompleteColumn(),
        "networks, {task.fields[failed]} failed,",
        TimeRemainingColumn(),
        "left",
    )
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as bar:
        task = bar.add_task("", total=total, failed=0)
        for row in rows:
            failed += row.status == "failed"
            bar.update(task, advance=1, failed=failed)
            yield row
