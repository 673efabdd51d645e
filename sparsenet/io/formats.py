"""Recognise each file by its content, and read several into one network."""

import time
from dataclasses import replace
from importlib import import_module
from os import PathLike
from pathlib import Path

from sparsenet.errors import InputError
from sparsenet.io.source import Reading, Source
from sparsenet.network.build import build_network
from sparsenet.network.model import Network

# Each module has `read(sources, reading) -> Tables`, and gets all the files of its format at once.
READERS = {
    "native": "sparsenet.io.native",
    "gama-local": "sparsenet.io.gama_local",
    "gama-g3": "sparsenet.io.gama_g3",
    "dna": "sparsenet.io.dna",
    "dynaml": "sparsenet.io.dynaml",
    "sinex": "sparsenet.io.sinex",
}


def recognise(source: Source) -> str:
    head = source.data[:65536]
    for mark, name in [
        (b"<gama-local", "gama-local"),
        (b"<gnu-gama-data", "gama-g3"),
        (b"<DnaXmlFormat", "dynaml"),
        (b"!#=DNA", "dna"),
        (b"%=SNX", "sinex"),
    ]:
        if mark in head:
            return name
    return "native"


def read(*paths: str | PathLike[str], angle_unit: str = "deg", encoding: str | None = None) -> Network:
    """Read files of any supported formats as one network."""
    started = time.perf_counter()
    reading = Reading(angle_unit, encoding)
    by_format: dict[str, list[Source]] = {}
    for path in paths:
        try:
            source = reading.open(Path(path))
            by_format.setdefault(recognise(source), []).append(source)
        except InputError as error:
            reading.problems.messages += error.problems
    tables = [import_module(READERS[name]).read(sources, reading) for name, sources in by_format.items()]
    network = build_network(tables, reading.inputs, reading.problems, reading.warnings)
    options = (("angle_unit", angle_unit), ("encoding", encoding))
    return replace(network, read_options=options, read_seconds=time.perf_counter() - started)
