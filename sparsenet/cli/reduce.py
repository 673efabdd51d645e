"""`sparsenet reduce`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from sparsenet.errors import InputError

# Not .csv, so that DIR/*.csv is exactly the input of the adjustment.
DROPPED, RECIPROCAL = "dropped.tsv", "reciprocal-zeniths.tsv"


def command(
    inputs: Annotated[list[Path], typer.Argument(metavar="INPUT...", help="Files with raw series of readings.")],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the reduced tables.")],
    series_limit: Annotated[
        float, typer.Option(metavar="ARCSEC", help="Drop a series with a residual of this size or more.")
    ] = 4.0,
    as_angles: Annotated[
        bool, typer.Option("--as-angles", help="Write directions as correlated angles, not as sets.")
    ] = False,
    angle_unit: Annotated[
        str, typer.Option(metavar="deg|gon|dms", help="The unit of plain numbers in CSV angles.")
    ] = "deg",
    encoding: Annotated[str | None, typer.Option(metavar="NAME", help="The encoding of the input files.")] = None,
) -> None:
    """Turn raw face-left and face-right series into observations with standard deviations."""
    from sparsenet.geodesy.series import reduce_series
    from sparsenet.io.csv_writer import write_csv
    from sparsenet.io.formats import read
    from sparsenet.io.native.header import LAYOUTS
    from sparsenet.io.native.write import write
    from sparsenet.io.output import publishing

    network = read(*inputs, angle_unit=angle_unit, encoding=encoding)
    reduced = reduce_series(network, series_limit, as_angles)
    warnings = [*network.warnings, *reduced.warnings]
    if not len(reduced.network.observations):
        raise InputError(*warnings, "There are no observations to write.")
    if not reduced.readings:
        warnings.append("No row has a series or a face, so there was nothing to average.")
    pairs = reduced.reciprocal_zeniths
    with publishing(out, network.inputs, [RECIPROCAL, *(f"{table}.csv" for table in LAYOUTS)]) as staging:
        warnings += write(reduced.network, staging)
        write_csv(reduced.dropped, staging / DROPPED, separator="\t", float_precision=2)
        if pairs.height:
            write_csv(pairs, staging / RECIPROCAL, separator="\t", float_precision=8)
        written = sorted(path.name for path in staging.iterdir())
    for warning in warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    print(f"Reduced {reduced.readings:,} readings to {reduced.means:,} observations.")
    for reason, count in reduced.dropped.group_by("reason", maintain_order=True).len().iter_rows():
        print(f"Readings dropped: {count:,} ({reason}).")
    if pairs.height:
        worst = pairs.row(pairs["excess"].abs().arg_max() or 0, named=True)
        print(
            f"Reciprocal zenith pairs: {pairs.height:,}. "
            f"The largest Z + Z' - 180° is {worst['excess']:.1f} arcseconds, between {worst['from']} and {worst['to']}."
        )
    print(f"Wrote {', '.join(written)} to {out}")
