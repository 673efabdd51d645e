"""Write a network in another format."""

from collections.abc import Sequence
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any, NamedTuple

from sparsenet.errors import InputError, name_some
from sparsenet.geodesy.crs import horizontal_crs
from sparsenet.io.adjusted import coordinates_file, read_adjusted, with_adjusted
from sparsenet.io.formats import read
from sparsenet.io.output import publishing
from sparsenet.network.model import Network


class Writer(NamedTuple):
    module: str  # Has `write(network, folder, stem) -> warnings`.
    stem: str
    files: list[str]  # All that it may write, so that none is left over from an earlier network.


_TABLES = ["stations", "observations", "vectors", "covariances", "geoid", "settings"]
WRITERS = {
    "csv": Writer("sparsenet.io.native.write", "", [f"{table}.csv" for table in _TABLES]),
    "dna": Writer("sparsenet.io.dna", "network", ["network.stn", "network.msr", "network.geo"]),
    "dynaml": Writer("sparsenet.io.dynaml", "network", ["networkstn.xml", "networkmsr.xml", "network.geo"]),
    "gama-local": Writer("sparsenet.io.gama_local", "network", ["network.gkf"]),
}


class Converted(NamedTuple):
    files: list[str]
    stations: int
    observations: int
    warnings: list[str]


def convert(
    paths: Sequence[Path],
    to: str,
    out: Path,
    model: str | None = None,
    crs: str | None = None,
    read_options: dict[str, Any] | None = None,
) -> Converted:
    """Raises InputError, and writes nothing, if the format cannot hold the network."""
    if to not in WRITERS:
        raise InputError(f"--to is '{to}', but must be one of {', '.join(WRITERS)}.")
    if model not in (None, "local", "geocentric"):
        raise InputError(f"--model is '{model}', but must be local or geocentric.")
    network = _described(_read(paths, read_options or {}), model, crs)
    writer = WRITERS[to]
    with publishing(out, network.inputs, writer.files) as staging:
        warnings = import_module(writer.module).write(network, staging, writer.stem)
        files = sorted(path.name for path in staging.iterdir())
    return Converted(files, len(network.stations), len(network.observations), [*network.warnings, *warnings])


def _read(paths: Sequence[Path], options: dict[str, Any]) -> Network:
    results = {path: table for path in paths if (table := coordinates_file(path))}
    if not results:
        return read(*paths, **options)
    if len(results) > 1:
        raise InputError(f"Give one result at a time, not {name_some([str(path) for path in results])}.")
    adjusted = read_adjusted(*results.values())
    others = [path for path in paths if path not in results]
    return with_adjusted(read(*others, **options), adjusted) if others else adjusted


def _described(network: Network, model: str | None, crs: str | None) -> Network:
    """The options say what the input leaves open. They change no coordinate, so they may not contradict it."""
    settings = network.settings
    if model and settings.model and model != settings.model:
        raise InputError(f"--model is {model}, but the input is {settings.model}. Conversion changes no coordinates.")
    if crs and horizontal_crs(crs) != horizontal_crs(settings.crs or crs):
        raise InputError(f"--crs is {crs}, but the input is in {settings.crs}. Conversion changes no coordinates.")
    return replace(network, settings=replace(settings, model=model or settings.model, crs=settings.crs or crs))
