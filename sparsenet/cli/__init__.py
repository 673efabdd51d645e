"""The command line: a thin layer over the Python API. Commands import their work lazily."""

import gc
import os
import sys
from importlib import import_module

import typer

from sparsenet.cli.interruption import INTERRUPTED, interruptibly
from sparsenet.errors import AdjustmentError, InputError
from sparsenet.version import __version__

# Each is a module of this package with a function `command`.
COMMANDS = ["adjust", "reduce", "convert", "simulate", "bench", "batch"]


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"sparsenet {__version__}")
        raise typer.Exit()


def _root(
    version: bool = typer.Option(False, "--version", callback=_show_version, is_eager=True, help="Show the version."),
) -> None:
    """Least-squares adjustment of large geodetic networks."""


def run(arguments: list[str]) -> int:
    """Run one command and return its exit status."""
    app = typer.Typer(add_completion=False, no_args_is_help=True, pretty_exceptions_enable=False, callback=_root)
    for name in [name for name in COMMANDS if arguments[:1] == [name]] or COMMANDS:
        app.command(name)(import_module(f"sparsenet.cli.{name}").command)
    try:
        app(arguments, prog_name="sparsenet")
    except SystemExit as stop:
        return int(stop.code or 0)
    except (InputError, AdjustmentError) as error:
        print(error, file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt:
        return INTERRUPTED
    except MemoryError:
        print("The machine ran out of memory.", file=sys.stderr)
        return 1
    return 0


def main() -> None:
    """Run as a process of its own, which lets `adjust` start and stop faster than a library may."""
    if sys.argv[1:2] != ["adjust"]:
        sys.exit(interruptibly(lambda: run(sys.argv[1:])))
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "18")  # Three idle pools would otherwise spin on every core.
    gc.set_threshold(200_000)  # Imports make many objects and no garbage.
    status = interruptibly(lambda: run(sys.argv[1:]))
    gc.freeze()  # Spares the interpreter a last search through them all.
    sys.exit(status)
