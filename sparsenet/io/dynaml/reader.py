"""Read DynaML one record at a time, into columns."""

from array import array
from math import nan
from typing import Any

import numpy as np
import polars as pl

from sparsenet.errors import InputError, place
from sparsenet.io import xml
from sparsenet.io.dynadjust import records
from sparsenet.io.dynadjust.assemble import assemble
from sparsenet.io.dynadjust.records import FileRecords, Members
from sparsenet.io.dynadjust.stations import station_table
from sparsenet.io.dynaml.elements import Children, RecordError, spelled
from sparsenet.io.dynaml.measurements import Member, letter_of, members_of, scalar_rows
from sparsenet.io.source import Reading, Source
from sparsenet.network.tables import OBSERVATIONS, Tables

_ROWS_AT_A_TIME = 20_000
_TYPES = {name: dtype for name, (dtype, _) in OBSERVATIONS.items()} | {"form": pl.Int8, "order": pl.Int64}
_TYPES |= dict.fromkeys(["a", "b", "c"], pl.Float64)


class _Table:
    """Rows gathered as tuples, and packed into columns now and then."""

    def __init__(self, names: str, **types: Any) -> None:
        self.schema = {name: (_TYPES | types).get(name, pl.String) for name in names.split()}
        self.rows: list[tuple[Any, ...]] = []
        self.packed: list[pl.DataFrame] = []

    def add(self, row: tuple[Any, ...]) -> None:
        self.rows.append(row)
        if len(self.rows) >= _ROWS_AT_A_TIME:
            self._pack()

    def _pack(self) -> None:
        self.packed.append(pl.DataFrame(self.rows, self.schema, orient="row"))
        self.rows = []

    def frame(self) -> pl.DataFrame:
        self._pack()
        return pl.concat(self.packed, rechunk=True)


class _Collector:
    def __init__(self, file: int) -> None:
        self.file = file
        self.stations = _Table("name constraints type a b c zone description line", type=pl.String)
        self.scalars = _Table(
            "type from to backsight set epoch instrument_height target_height value sd ignored id line order"
        )
        self.members = _Table("form from to ignored frame epoch id line order")
        self.numbers, self.cross, self.pairs = array("d"), array("d"), array("q")
        self.member_count = 0

    def add(self, tree: xml.Tree, order: int) -> None:
        name = spelled(tree.root, ["DnaStation", "DnaMeasurement"])
        if name == "DnaStation":
            self.stations.add(_station(tree))
        elif name != "DnaMeasurement":
            raise RecordError(tree.root, f"<{name}> is not supported in <DnaXmlFormat>.")
        elif (letter := letter_of(tree.root)) in records.SCALAR_TYPES:
            for row in scalar_rows(tree, letter, records.set_name(self.file, order)):
                self.scalars.add((*row, order))
        else:
            for member in members_of(tree, letter):
                self._add_member(member, order)

    def _add_member(self, member: Member, order: int) -> None:
        self.members.add((*member.row, order))
        self.numbers.extend(member.numbers)
        for step, block in enumerate(member.cross, 1):
            self.cross.extend(block)
            self.pairs.extend([self.member_count, self.member_count + step])
        self.member_count += 1

    def all_members(self) -> Members:
        values, covariance, scales = np.split(np.array(self.numbers).reshape(-1, 13), [3, 9], axis=1)
        pairs, cross = np.array(self.pairs, np.int64).reshape(-1, 2), np.array(self.cross).reshape(-1, 3, 3)
        return Members(self.members.frame(), values, covariance, pairs, cross, scales)


def read(sources: list[Source], reading: Reading) -> Tables:
    files = []
    for source in sources:
        try:
            files.append(_read_file(source, reading))
        except InputError as error:
            reading.problems.messages += error.problems
    return assemble(files, reading)


def _read_file(source: Source, reading: Reading) -> FileRecords:
    trees = xml.stream(source)
    file = _header(next(trees), source)
    collector, faults = _Collector(source.index), []
    for order, tree in enumerate(trees, 1):
        try:
            collector.add(tree, order)
        except RecordError as error:
            faults.append(f"{place(source.name, tree.line(error.element))}: {error}")
    reading.problems.add_each(range(len(faults)), faults.__getitem__)
    stations = collector.stations.frame()
    if stations.height:
        file.stations = station_table(stations, source.name, reading.problems)
    file.scalars, file.members = collector.scalars.frame(), collector.all_members()
    return file


def _header(top: xml.Tree, source: Source) -> FileRecords:
    where = place(source.name, top.line(top.root))
    if (name := spelled(top.root, ["DnaXmlFormat"])) != "DnaXmlFormat":
        raise InputError(f"{where}: the root element is <{name}>, not <DnaXmlFormat>.")
    attributes = {key.lower(): value.strip() for key, value in top.root.items() if not key.startswith("{")}
    if unknown := sorted(set(attributes) - {"type", "referenceframe", "epoch"}):
        raise InputError(f"{where}: the attribute {unknown[0]} is not supported in <DnaXmlFormat>.")
    epoch = records.decimal_year(attributes.get("epoch", ""))
    if attributes.get("epoch") and epoch is None:
        raise InputError(f"{where}: {records.bad_epoch(attributes['epoch'])}")
    return FileRecords(source.index, source.name, attributes.get("referenceframe") or None, epoch)


def _station(tree: xml.Tree) -> tuple[Any, ...]:
    station = Children(tree.root, {"Name", "Constraints", "Type", "StationCoord", "Description"})
    given = Children(station.element("StationCoord"), {"Name", "XAxis", "YAxis", "Height", "HemisphereZone"})
    name, form = station.text("Name"), station.text("Type")
    if given.optional("Name") not in (None, name):
        raise RecordError(given.single["Name"], f"station {name} holds the coordinates of {given.text('Name')}.")
    # Later schemas let the height name its own system.
    system = given.single["Height"].get("system", "").lower() if "Height" in given.single else ""
    if system and form.upper() == "LLH" and system in ("ellipsoidal", "orthometric"):
        form = "LLh" if system == "ellipsoidal" else "LLH"
    elif system and (form.upper(), system) != ("UTM", "orthometric"):
        raise RecordError(given.single["Height"], f"the height system '{system}' is not supported with {form}.")
    horizontal = given.degrees if form.upper() == "LLH" else given.number
    coordinates = horizontal("XAxis", nan), horizontal("YAxis", nan), given.number("Height", nan)
    texts = given.optional("HemisphereZone"), station.optional("Description")
    return (name, station.optional("Constraints"), form, *coordinates, *texts, tree.line(tree.root))
