"""`sparsenet convert`."""

import sys
from pathlib import Path
from typing import Annotated, Any

import typer

from sparsenet.cli.options import READ, values, with_flags


@with_flags(READ)
def command(
    inputs: Annotated[
        list[Path],
        typer.Argument(
            metavar="INPUT...", help="The files of one network. A result folder gives its adjusted stations."
        ),
    ],
    to: Annotated[str, typer.Option(metavar="FORMAT", help="csv, dna, dynaml or gama-local.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the new files.")],
    model: Annotated[
        str | None, typer.Option(metavar="local|geocentric", help="What x, y, z are, where the input does not say.")
    ] = None,
    crs: Annotated[
        str | None, typer.Option("--crs", metavar="CRS", help="The CRS of the input, where it does not say.")
    ] = None,
    **flags: Any,
) -> None:
    """Write a network in another format, or adjusted stations as input for the next run."""
    from sparsenet.io.convert import convert

    done = convert(inputs, to.lower(), out, model and model.lower(), crs, values(READ, flags))
    for warning in done.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    print(
        f"Wrote {done.stations:,} stations and {done.observations:,} observed values to {out}: {', '.join(done.files)}"
    )
