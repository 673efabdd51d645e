"""sparsenet adjust"""

import csv
import sys
from importlib.util import find_spec
from pathlib import Path
from typing import Annotated, Any

import typer

from sparsenet.cli.options import ADJUST, READ, WRITE, values, with_flags
from sparsenet.cli.progress import showing_progress
from sparsenet.errors import InputError

Inputs = Annotated[list[Path], typer.Argument(metavar="INPUT...", help="The files of one network, in any formats.")]
Out = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.")]
Between = Annotated[
    list[str] | None,
    typer.Option(metavar="A,B", help="Write derived.csv for this pair. May be repeated.", rich_help_panel="Output"),
]
Sinex = Annotated[
    list[str] | None,
    typer.Option(metavar="A,B,...", help="Write these stations as stations.snx.", rich_help_panel="Output"),
]


@with_flags(READ, ADJUST, WRITE)
def command(inputs: Inputs, out: Out, between: Between = None, sinex: Sinex = None, **flags: Any) -> None:
    """Adjust a network, and write its coordinates, residuals, precision and reliability."""
    from sparsenet.adjustment.options import Options

    options, writing = values(ADJUST, flags), values(WRITE, flags)
    Options.checked(**options)
    pairs = list(csv.reader(between or [], skipinitialspace=True))
    sites = [name for names in csv.reader(sinex or [], skipinitialspace=True) for name in names]
    if any(len(pair) != 2 for pair in pairs):
        raise InputError("--between takes two stations with a comma between them, such as --between A,B.")
    if flags["gis"] and not find_spec("pyogrio"):
        raise InputError("--gis needs pyogrio: install sparsenet with its gis extra.")
    with showing_progress("read"):
        import sparsenet
        from sparsenet.io.output import require_writable
        from sparsenet.linalg.threads import limited_threads
        from sparsenet.results.files import ALWAYS
        from sparsenet.results.text import summary_lines

        if sites:
            from sparsenet.io.sinex.writer import require_site_codes

            require_site_codes(list(dict.fromkeys(sites)))
        with limited_threads(flags["threads"]):
            network = sparsenet.read(*inputs, **values(READ, flags))
        require_writable(out, ALWAYS, network.inputs)
        result = sparsenet.adjust(network, **options)
        result.write(out, between=pairs, sinex=sites, **writing)
    if not flags["solver"] and result.summary.solver != "cholmod":
        from sparsenet.linalg.solvers import SOLVERS

        print(
            f"Note: solved by SuperLU. CHOLMOD takes less time and memory: {SOLVERS['cholmod'].remedy}", file=sys.stderr
        )
    for warning in result.summary.warnings:
        print(f"Warning: {warning}", file=sys.stderr)
    print(*summary_lines(result), f"Results are in {out}", sep="\n")
