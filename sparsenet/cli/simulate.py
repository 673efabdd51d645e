"""`sparsenet simulate`."""

from pathlib import Path
from typing import Annotated

import typer


def command(
    kind: Annotated[str, typer.Argument(metavar="KIND", help="gnss, triangulation, traverse, levelling or mixed.")],
    stations: Annotated[int, typer.Argument(metavar="N", help="The number of stations.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the tables and truth.csv.")],
    seed: Annotated[int, typer.Option(metavar="S", help="The same seed gives the same network.")] = 0,
    known: Annotated[
        int | None,
        typer.Option(metavar="K", help="Give K stations coordinates: rough ones, beyond the few that are fixed."),
    ] = None,
) -> None:
    """Make a network with a known truth."""
    from sparsenet.simulate import simulate

    simulation = simulate(kind, stations, seed, known)
    simulation.write(out)
    tables = ", ".join(f"{name}.csv ({len(table):,} rows)" for name, table in simulation.tables.items())
    print(f"Wrote {tables} and truth.csv to {out}")
