"""`sparsenet bench`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from sparsenet.cli.adjust import Inputs
from sparsenet.cli.options import ADJUST, READ, values, with_flags
from sparsenet.cli.progress import showing_progress
from sparsenet.errors import AdjustmentError, InputError

# The flags of `adjust` that shape the equations.
EQUATIONS = {
    name: flag
    for name, flag in ADJUST.items()
    if flag[2].rich_help_panel != "Tests" and name not in ("variance_components", "rescale", "solver", "ordering")
}
Names = list[str] | None


@with_flags(READ, EQUATIONS)
def command(
    inputs: Inputs,
    out: Annotated[Path | None, typer.Option(metavar="DIR", help="The folder for bench.json.")] = None,
    export: Annotated[
        bool, typer.Option("--export", help="Also write A, P, w, N and its shift in Matrix Market format.")
    ] = False,
    solver: Annotated[Names, typer.Option(metavar="NAME", help="May be repeated. Default: all installed.")] = None,
    ordering: Annotated[Names, typer.Option(metavar="NAME", help="amd, nd or auto. May be repeated.")] = None,
    repeat: Annotated[int, typer.Option(metavar="N", min=1, help="Keep the least times of N runs.")] = 1,
    **flags: Any,
) -> None:
    """Compare solvers and orderings on a network: time by stage, fill, flops, memory and accuracy."""
    if export and out is None:
        raise InputError("--export needs --out, the folder for the matrices.")
    options = values(EQUATIONS, flags)
    with showing_progress("read"):
        import sparsenet
        from sparsenet.bench import study
        from sparsenet.bench.table import format_trials
        from sparsenet.io.output import require_writable

        pairs = study.plan(solver or [], ordering or [])
        network = sparsenet.read(*inputs, **values(READ, flags))
        if out is not None:
            require_writable(out, [study.RECORD_FILE, *study.MATRIX_FILES * export], network.inputs)
        system = study.system_of(network, options)
        trials = study.run_trials(system, pairs, options.get("threads"), repeat)
        if out is not None:
            study.write(out, network, system, values(READ, flags) | options | {"repeat": repeat}, trials, export)
    print(f"{system.design.columns:,} unknowns, {system.design.rows:,} rows of A")
    if succeeded := [trial for trial in trials if not trial["error"]]:
        print(format_trials(succeeded))
    if out is not None:
        print(f"Results are in {out}")
    if failed := [
        f"{trial['solver']} with {trial['ordering']}: {trial['error']}" for trial in trials if trial["error"]
    ]:
        raise AdjustmentError("\n".join(failed))
