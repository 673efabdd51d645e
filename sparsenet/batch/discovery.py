"""Sort the files of an archive into networks, from their heads alone."""

import os
import re
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from sparsenet.batch.bystanders import OBSERVING_TABLES, is_foreign_workbook, is_geoid
from sparsenet.batch.folders import RUN_STATE
from sparsenet.batch.records import Job, Stray
from sparsenet.io.backups import is_backup
from sparsenet.io.formats import identify, native_table
from sparsenet.io.native.header import LAYOUTS, RESULT
from sparsenet.io.output import LEDGER
from sparsenet.io.source import HEAD_BYTES, decode_head

WHOLE = "whole"  # A file that is a network by itself.
PAIRED_FORMATS = {"dna": "DNA", "dynaml": "DynaML"}
_USE_A_GEOID = "give it with --geoid, or to one network as its geoid in a manifest"
REASONS = {
    RESULT: "a table of results",
    "sinex": "a SINEX file, which is not a network by itself: a manifest can add it to one",
    "backup": "a backup or copy, by its name",
    "geoid file": f"a geoid file, which is not applied unasked: {_USE_A_GEOID}",
    "tiff": f"a TIFF file. If it is a geoid grid, {_USE_A_GEOID}",
    "workbook": "a workbook in which no sheet has the header of a native table",
    "foreign": "not a network file",
    "truth": "the truth of a simulated network",
    "auxiliary": "the control or geoid file of this run",
}
_DNA_HALVES = {"stn": "stations", "msr": "measurements"}


def discover(archive: Path, out: Path, auxiliary: list[Path], encoding: str | None) -> Iterator[Job | Stray]:
    """Every network under `archive`, in a fixed order, and every file that belongs to none."""
    root, serving = archive.resolve(), {path.resolve() for path in auxiliary}
    waiting = [""]
    while waiting:
        relative = waiting.pop()
        folder, prefix = root / relative, f"{relative}/" if relative else ""
        try:
            names = sorted(os.listdir(folder))
        except OSError as error:
            yield Job(relative or root.name, [], error=f"{folder}: cannot be read: {error.strerror}.")
            continue
        if relative and RUN_STATE in names:
            yield Stray(relative, "the results of another batch")
            continue
        by_role: dict[str, list[str]] = defaultdict(list)
        children, neighbours = [], set(names)
        for name in names:
            path = os.path.join(folder, name)
            if name == LEDGER or path == str(out):
                continue
            if name.startswith((".", "~$")):
                yield Stray(prefix + name, "hidden")
            elif os.path.isdir(path) and os.path.islink(path):
                yield Stray(prefix + name, "a link to a folder, which is not followed")
            elif os.path.isdir(path):
                children.append(prefix + name)
            elif is_backup(name, neighbours):
                by_role["backup"].append(name)
            elif (role := _role(path, encoding)) == WHOLE:
                yield Job(prefix + name, [path])
            else:
                by_role[role].append(name)
        waiting += reversed(children)

        _set_aside(by_role, folder, serving)
        yield from _native_network(by_role, folder, prefix, relative or root.name)
        for format_name in PAIRED_FORMATS:
            yield from _pairs(by_role, folder, prefix, format_name)
        yield from (Stray(prefix + name, REASONS[role]) for role, left in by_role.items() for name in left)


def _role(path: str, encoding: str | None) -> str:
    """WHOLE, a native table's name, a half of a pair such as "dna stations", or a key of REASONS."""
    found = identify(path, encoding)
    if found in ("gama-local", "gama-g3"):
        return WHOLE
    if found in (RESULT, "sinex"):
        return found
    stem, suffix = os.path.splitext(os.path.basename(path).lower())
    if found == "xlsx":
        return stem if stem in LAYOUTS else "workbook" if is_foreign_workbook(path) else WHOLE
    if found == "native" and (table := native_table(path, encoding)):
        return table
    head = _head(path, encoding)
    if is_geoid(suffix, head):
        return "geoid file"
    if suffix in (".tif", ".tiff"):
        return "tiff"
    if found == "dna":
        declared = re.match(rb"\s*!#=DNA\s+\S+\s+(STN|MSR)", head, re.IGNORECASE)
        half = _DNA_HALVES.get(declared[1].decode().lower() if declared else suffix[1:])
        return f"dna {half}" if half else WHOLE
    if found == "dynaml":
        declared = re.search(rb"""\stype\s*=\s*["']\s*(Station|Measurement) File""", head, re.IGNORECASE)
        return f"dynaml {declared[1].decode().lower()}s" if declared else WHOLE
    return _role_if_damaged(stem, suffix, head)


def _role_if_damaged(stem: str, suffix: str, head: bytes) -> str:
    """A file that has only the name of a network file is still read, so that its network fails and does not vanish."""
    if suffix[1:] in _DNA_HALVES:
        return f"dna {_DNA_HALVES[suffix[1:]]}"
    if suffix == ".csv" and (stem in LAYOUTS or not head.strip(b"\0 \n")):
        return stem if stem in LAYOUTS else "observations"
    if suffix == ".xml" and not re.search(rb"<[A-Za-z_][^<>]*>", head):
        return f"dynaml {_DNA_HALVES[stem[-3:]]}" if stem[-3:] in _DNA_HALVES else WHOLE
    return WHOLE if suffix in (".gkf", ".xlsx") else "foreign"


def _head(path: str, encoding: str | None) -> bytes:
    try:
        if os.path.isfile(path):  # Opening a pipe would wait for ever.
            with open(path, "rb") as file:
                return decode_head(file.read(HEAD_BYTES), encoding)
    except OSError:
        pass
    return b""


def _set_aside(by_role: dict[str, list[str]], folder: Path, serving: set[Path]) -> None:
    """Keep out of a folder's network the tables that only look like part of it."""
    for role in ("stations", "geoid", "geoid file", "tiff", "foreign", "sinex"):
        for name in list(by_role.get(role, [])):
            if role == "stations" and len(by_role[role]) == 1 and any(map(by_role.get, OBSERVING_TABLES)):
                break
            is_auxiliary = bool(serving) and (folder / name).resolve() in serving
            if is_auxiliary or (role == "stations" and name == "truth.csv"):
                by_role[role].remove(name)
                by_role["auxiliary" if is_auxiliary else "truth"].append(name)


def _native_network(by_role: dict[str, list[str]], folder: Path, prefix: str, name: str) -> Iterator[Job | Stray]:
    observed = any(map(by_role.get, OBSERVING_TABLES))
    if not observed:
        by_role["geoid file"] += by_role.pop("geoid", [])
    tables = [file for table in LAYOUTS for file in by_role.pop(table, [])]
    if observed:
        yield Job(name, [str(folder / file) for file in tables])
    else:
        yield from (Stray(prefix + file, "a native table in a folder with no observations") for file in tables)


def _pairs(by_role: dict[str, list[str]], folder: Path, prefix: str, format_name: str) -> Iterator[Job | Stray]:
    """Station and measurement files pair by name, or because they are the folder's only two."""
    stations, measurements = (by_role.pop(f"{format_name} {half}", []) for half in _DNA_HALVES.values())
    by_stem = defaultdict(list)
    for name in stations:
        by_stem[_stem(name)].append(name)
    unused, label = dict.fromkeys(stations), PAIRED_FORMATS[format_name]
    for name in measurements:
        partners = stations if len(stations) == len(measurements) == 1 else by_stem[_stem(name)]
        if len(partners) == 1:
            unused.pop(partners[0], None)
            yield Job(prefix + name, [str(folder / partners[0]), str(folder / name)])
        else:
            yield Stray(prefix + name, f"a {label} measurement file with no single station file of the same name")
    yield from (Stray(prefix + name, f"a {label} station file that pairs with no measurement file") for name in unused)


def _stem(name: str) -> str:
    """'Urban.stn' and 'urban_msr.xml' are both 'urban'."""
    return re.sub(r"[-_. ]*(stn|msr|stations?|measurements?)$", "", os.path.splitext(name.lower())[0])
