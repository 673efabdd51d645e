import io
import zipfile
from datetime import datetime, timedelta

import numpy as np
import openpyxl
import pytest

import sparsenet
from tests.support.damage import damaged
from tests.support.native import TABLES, assert_same_network, read_texts, refusal

HEADER = ["type", "from", "to", "value", "sd"]
SHEET = "xl/worksheets/sheet1.xml"


def workbook(formats=(), **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        for cell, pattern in formats:
            sheet[cell].number_format = pattern
    book.save(file := io.BytesIO())
    return file.getvalue()


def with_part(data, name, change):
    with (
        zipfile.ZipFile(io.BytesIO(data)) as old,
        zipfile.ZipFile(file := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for part in old.namelist():
            content = change(old.read(part)) if part == name else old.read(part)
            if content is not None:
                new.writestr(part, content)
    return file.getvalue()


def typed(text):
    def cell(word):
        try:
            return word if word[:2] in ("00", "01") else float(word)
        except ValueError:
            return {"": None, "true": True, "2021-01-01": datetime(2021, 1, 1)}.get(word, word)

    return [["A title"], [], *([None, *map(cell, line.split(","))] for line in text.splitlines())]


def test_sheets_give_the_network_of_the_csv_files(tmp_path):
    book = workbook(**{name: typed(text) for name, text in TABLES.items()}, notes=[["Measured in May"]], empty=[])
    network = read_texts(tmp_path, book)
    assert_same_network(network, read_texts(tmp_path, *TABLES.values()))
    assert network.observations.line[0] == 4
    assert network.inputs[network.observations.file[0]].name.endswith("0.csv, sheet observations")
    assert ["sheet notes" in warning for warning in network.warnings] == [True]


def test_cells_are_read_as_they_are_shown(tmp_path):
    rows = [
        HEADER,
        ["azimuth", 7, 1.1, timedelta(hours=40, minutes=12, seconds=12.35), 1.234],
        ["distance", 7, 8, 1.234, "0,5"],
    ]
    network = read_texts(tmp_path, workbook([("B2", "000"), ("C2", "0.00"), ("E2", "0.0")], one=rows))
    assert network.stations.name.to_list() == ["007", "1.10", "7", "8"]
    assert network.observations.value == pytest.approx([np.radians(40 + 12 / 60 + 12.35 / 3600), 1.234], rel=1e-14)
    assert network.observations.sd == pytest.approx([np.radians(1.234 / 3600), 0.5])


def test_formulas_give_their_saved_values(tmp_path):
    book = workbook(one=[HEADER, ["distance", "A", "B", 10, "=1/4"]])
    assert "sheet one, line 2: the cell 'sd' holds a formula with no saved value" in refusal(tmp_path, book)
    saved = with_part(book, SHEET, lambda xml: xml.replace(b"<v></v>", b"<v/>").replace(b"<v/>", b"<v>0.25</v>"))
    assert read_texts(tmp_path, saved).observations.sd.tolist() == [0.25]


def test_dates_and_errors_are_not_taken_for_values(tmp_path):
    rows = [HEADER, ["azimuth", "A", "B", datetime(2030, 12, 10), 1], ["distance", "#REF!", "B", 1, 1]]
    message = refusal(tmp_path, workbook(one=rows))
    assert "line 2: the cell 'value' holds a date" in message
    assert "line 3: the cell 'from' holds the error #REF!" in message


@pytest.mark.parametrize(
    ("change", "expected"),
    [
        (lambda xml: xml + b" " * 2**25, "too large"),
        (lambda xml: b'<!DOCTYPE a [<!ENTITY e "x">]>' + xml, "entities"),
        (lambda xml: None, "a sheet is missing"),
        (lambda xml: xml[:-40], "damaged"),
    ],
)
def test_unsound_packages(tmp_path, change, expected):
    assert expected in refusal(tmp_path, with_part(workbook(one=typed(TABLES["stations"])), SHEET, change))


def test_damage_gives_a_network_or_a_clear_error(tmp_path):
    book = workbook(one=typed(TABLES["observations"]))
    outcomes = set()
    for seed in range(80):
        inner = with_part(book, SHEET, lambda xml, seed=seed: damaged(xml, seed))
        try:
            read_texts(tmp_path, inner if seed % 4 else damaged(book, seed))
            outcomes.add("read")
        except sparsenet.InputError as error:
            assert "0.csv" in error.problems[0]
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
