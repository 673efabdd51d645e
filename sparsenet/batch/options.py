"""The options of one network, which cover reading, adjusting and writing."""

import os
from dataclasses import asdict
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from sparsenet.adjustment.options import Options
from sparsenet.errors import InputError
from sparsenet.io.source import Reading

READING = {"angle_unit": "deg", "encoding": None, "decimal": None}
WRITING = {"report": True, "gis": False}
AUXILIARY_FILES = ("geoid", "control")


def split_options(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any], dict[str, Any]]:
    """The keyword arguments of `read`, `adjust` and `write`."""
    reading, writing = (
        {name: default if options.get(name) is None else options[name] for name, default in defaults.items()}
        for defaults in (READING, WRITING)
    )
    return reading, {name: options[name] for name in options.keys() - {*READING, *WRITING, "control"}}, writing


def complete_options(options: dict[str, Any]) -> dict[str, Any]:
    """Every option, checked and with its default filled in, so that equal choices compare equal."""
    reading, adjusting, writing = split_options(options)
    Reading(**reading)  # It checks them.
    for name, value in writing.items():
        if not isinstance(value, bool):
            raise InputError(f"The option {name} must be true or false, not {value!r}.")
    if writing["gis"] and not find_spec("pyogrio"):
        raise InputError("--gis needs pyogrio: install sparsenet with its gis extra.")
    return reading | asdict(Options.checked(**adjusting)) | writing | {"control": options.get("control")}


def with_absolute_paths(options: dict[str, Any], base: Path) -> dict[str, Any]:
    """Workers have another working folder, and perhaps another machine."""
    files = {name: options[name] for name in AUXILIARY_FILES if options.get(name) is not None}
    for name, path in files.items():
        if not isinstance(path, str | os.PathLike):
            raise InputError(f"The option {name} must be a file name, not {path!r}.")
    return options | {name: str(base.absolute() / path) for name, path in files.items()}
