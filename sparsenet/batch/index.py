"""index.csv, unassigned.csv and index.html, written row by row."""

from collections.abc import Iterator
from dataclasses import dataclass, fields
from importlib.resources import files
from itertools import islice
from pathlib import Path
from typing import Any, get_args
from urllib.parse import quote

import polars as pl

from sparsenet.batch.catalogue import Catalogue
from sparsenet.batch.folders import CONTROL_CHANGES, MOVEMENTS
from sparsenet.batch.records import Plan, Row, Stray
from sparsenet.io.csv_writer import write_csv
from sparsenet.io.output import publishing

INDEX_FILES = ["index.csv", "index.html", "unassigned.csv"]
ROWS_AT_ONCE = 500


@dataclass(frozen=True)
class BatchSummary:
    """How a batch ended. The networks themselves are in `index`."""

    index: Path
    networks: int
    adjusted: int
    skipped: int  # Unchanged since an earlier run.
    failed: int
    unassigned: int  # Files and folders that belong to no network.
    control_replaced: int  # Networks in which control was replaced.
    moved: int  # Networks with a large movement.
    not_compared: int
    seconds: float
    warnings: tuple[str, ...]  # Of the batch as a whole. A network's own are in its summary.json.


def write_index(catalogue: Catalogue, plan: Plan, summary: BatchSummary, inputs: list[Path]) -> None:
    from jinja2 import Environment, StrictUndefined

    def link(row: Row, *names: str) -> str | None:
        return next((quote(f"{row.name}/{name}") for name in names if Path(plan.out, row.name, name).is_file()), None)

    environment = Environment(autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True)
    page = environment.from_string(files("sparsenet.batch").joinpath("index.html.jinja").read_text("utf-8")).stream(
        summary=summary,
        plan=plan,
        failures=(row for row in catalogue.rows() if row.status == "failed"),
        successes=(row for row in catalogue.rows() if row.status == "ok"),
        strays=catalogue.strays(),
        link=link,
        control_changes=CONTROL_CHANGES,
        movements=MOVEMENTS,
    )
    with publishing(plan.out, inputs) as staging:
        _write_table(staging / "index.csv", Row, catalogue.rows())
        _write_table(staging / "unassigned.csv", Stray, catalogue.strays())
        page.dump(str(staging / "index.html"), encoding="utf-8")


def _write_table(path: Path, kind: type, records: Iterator[Any]) -> None:
    schema: dict[str, Any] = {field.name: (get_args(field.type) or [field.type])[0] for field in fields(kind)}
    with path.open("wb", buffering=0) as file:
        write_csv(pl.DataFrame(schema=schema), file)
        while chunk := [
            [_one_line(value) for value in vars(record).values()] for record in islice(records, ROWS_AT_ONCE)
        ]:
            write_csv(pl.DataFrame(chunk, schema, orient="row"), file, include_header=False)


def _one_line(value: Any) -> Any:
    return value.replace("\n", " ") if isinstance(value, str) else value
