"""sparsenet batch"""

import csv
import sys
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from sparsenet.cli.options import ADJUST, READ, WRITE, values, with_flags

if TYPE_CHECKING:
    from sparsenet.batch.index import BatchSummary

MOST_SHOWN = 10
LONGEST_MESSAGE = 400
_ADJUST = {name: flag for name, flag in ADJUST.items() if name != "threads"}


@with_flags(READ, _ADJUST, WRITE)
def command(
    archive: Annotated[Path, typer.Argument(metavar="ARCHIVE", help="A folder of networks, or a TOML manifest.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the index and each network's results.")],
    control: Annotated[Path | None, typer.Option(metavar="FILE", help="New coordinates for fixed stations.")] = None,
    compare: Annotated[Path | None, typer.Option(metavar="OLD_DIR", help="Report movements since that run.")] = None,
    workers: Annotated[int | None, typer.Option(metavar="N", help="Worker processes. Default: one a core.")] = None,
    threads: Annotated[int, typer.Option(metavar="N", help="Threads for each worker.")] = 1,
    scheduler: Annotated[str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")] = None,
    time_limit: Annotated[float, typer.Option(metavar="SECONDS", help="For each network.")] = 3600,
    memory_limit: Annotated[float | None, typer.Option(metavar="GB", help="For each network's worker.")] = None,
    **flags: Any,
) -> None:
    """Adjust every network of an archive, and skip those that have not changed."""
    from sparsenet.batch.run import run_batch

    summary = run_batch(
        archive,
        out,
        control=control,
        compare=compare,
        workers=workers,
        threads=threads,
        scheduler=scheduler,
        time_limit=time_limit,
        memory_limit=memory_limit,
        progress=True,
        **values(READ | _ADJUST | WRITE, flags),
    )
    _list_trouble(summary)
    for warning in summary.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    print(
        f"Networks: {summary.networks:,} in {summary.seconds:,.1f} s. Adjusted: {summary.adjusted:,}. "
        f"Skipped as unchanged: {summary.skipped:,}. Failed: {summary.failed:,}."
    )
    if control or summary.control_replaced:
        print(f"Networks with control replaced: {summary.control_replaced:,}. Each has a control_changes.csv.")
    if compare:
        print(f"Networks with large movements: {summary.moved:,}. Not compared: {summary.not_compared:,}.")
    print(f"The index is {out / 'index.csv'}, and {out / 'index.html'} links to the reports.")
    if summary.failed:
        raise typer.Exit(1)


def _list_trouble(summary: "BatchSummary") -> None:
    if summary.unassigned:
        unassigned = summary.index.with_name("unassigned.csv")
        print(f"Files that belong to no network: {summary.unassigned:,}. All are in {unassigned}.")
        for row in islice(_rows(unassigned), MOST_SHOWN):
            print(f"  {row['path']}: {row['reason']}")
    for row in islice((row for row in _rows(summary.index) if row["error"]), min(summary.failed, MOST_SHOWN)):
        ending = " ..." * (len(row["error"]) > LONGEST_MESSAGE)
        print(f"{row['name']} failed: {row['error'][:LONGEST_MESSAGE]}{ending}", file=sys.stderr)
    if summary.failed > MOST_SHOWN:
        print(f"... and {summary.failed - MOST_SHOWN:,} more, in the index.", file=sys.stderr)


def _rows(path: Path) -> Iterator[dict[str, str]]:
    with path.open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            yield {column: text.removeprefix("'") for column, text in row.items()}  # The guard against formulas.
