"""Tables that were commented, joined or damaged in an editor or a spreadsheet."""

import openpyxl
import pytest

import sparsenet
from sparsenet.network.types import ARCSECOND
from tests.support.native import read_texts, refusal

HEADER = "type,from,to,value,sd\n"
ROW = "distance,A,B,1.5,0.002\n"


@pytest.mark.parametrize("comment", ["#distance,A,B,9,0.002", "# DISTANCE,A,B,9,0.002", "#a note, with a comma"])
def test_a_row_that_is_commented_out_is_not_read(tmp_path, comment):
    network = read_texts(tmp_path, f"{HEADER}{comment}\n{ROW}")
    assert network.observations.value.tolist() == [1.5] and not network.warnings


def test_a_setting_that_is_commented_out_is_not_read(tmp_path):
    assert read_texts(tmp_path, HEADER + ROW, "setting,value\n#sigma,apriori\ntitle,T\n").settings.sigma is None


def test_a_workbook_row_that_is_commented_out_is_not_read(tmp_path):
    book = openpyxl.Workbook()
    for row in [HEADER.strip().split(","), ["#distance", "A", "B", 9, 1], ["# checked"], ["distance", "A", "B", 2, 1]]:
        book.active.append(row)
    book.save(tmp_path / "book.xlsx")
    observations = sparsenet.read(tmp_path / "book.xlsx").observations
    assert (observations.value.tolist(), observations.line.tolist()) == ([2], [4])


def test_a_hash_before_an_id_is_read_with_a_warning(tmp_path):
    network = read_texts(tmp_path, f"id,{HEADER}d1,{ROW}#d2,{ROW}")
    assert len(network.observations.value) == 2
    assert "line 3: the # was read as part of 'id'" in network.warnings[0]
    assert not read_texts(tmp_path, f"id,{HEADER}#1,{ROW}#2,{ROW}").warnings


@pytest.mark.parametrize("error", ["#N/A", "#REF!", "#NAME?", "#DIV/0!", "#NV", "#¡VALOR!"])
def test_a_failed_formula_is_no_name_and_no_comment(tmp_path, error):
    assert f"line 3: the cell 'to' holds the error {error}" in refusal(tmp_path, HEADER + ROW + ROW.replace("B", error))
    assert "line 3: the type" in refusal(tmp_path, HEADER + ROW + ROW.replace("distance", error))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_joined_files_keep_their_byte_order_marks(tmp_path, encoding):
    network = read_texts(tmp_path, (HEADER + ROW).encode(encoding) * 2)
    assert network.observations.line.tolist() == [2, 4]


def test_a_table_saved_in_one_column_is_explained(tmp_path):
    assert "Text to Columns" in refusal(tmp_path, f'"{HEADER.strip()}"\n"{ROW.strip()}"\n')


@pytest.mark.parametrize("sd", ['2.5"', "2,5″", "2.5''", '2".5'])
def test_an_sd_may_carry_the_seconds_sign(tmp_path, sd):
    header = "type;from;to;value;sd;unit\n"
    network = read_texts(tmp_path, f"{header}azimuth;A;B;40°30＇00＂;{sd};\n")
    assert network.observations.sd[0] == pytest.approx(2.5 * ARCSECOND)
    assert network.observations.value[0] == pytest.approx(40.5 * 3600 * ARCSECOND)
    for row in (f"azimuth;A;B;40;{sd};gon", f"distance;A;B;40;{sd};", "azimuth;A;B;40;2';"):
        assert "line 2: sd is" in refusal(tmp_path, f"{header}{row}\n")


def test_merged_cells_hold_for_each_of_their_rows(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Notes"])
    sheet = book.create_sheet()
    sheet.append(["Field book"])
    sheet.append(["type", "from", "to", "value", "sd", "set", "instrument_height"])
    for row in [("A", "B", 0, 2, 1, 1.5), (None, "C", 10, 2), (None, "C", 50, 2, 2, 1.6), (None, "B", 40, 2)]:
        sheet.append(["direction", *row])
    for cells in ("A1:G1", "B3:B6", "F3:F4", "F5:F6", "G3:G4"):
        sheet.merge_cells(cells)
    book.save(tmp_path / "book.xlsx")
    observations = sparsenet.read(tmp_path / "book.xlsx").observations
    assert observations.origin.tolist() == [0, 0, 0, 0]
    assert observations.set.to_list() == ["1", "1", "2", "2"]
    assert observations.instrument_height.tolist() == [1.5, 1.5, 1.6, 0]


@pytest.mark.parametrize(
    ("number", "pattern", "seconds"),
    [
        (401212.35, '0"°"00"\'"00.00\\"', 144732.35),
        (401212.35, "00\\°\\ 00\\'\\ 00\\\"", 144732.35),
        (-1200, "0\\-00\\-00", -720),
        (5.5, "0\\ 00\\ 00.0", 5.5),
        (40.5, '0.0000"°"', 145800),
        (40.5, "#\\ ##0.00", 145800),
    ],
)
def test_a_number_formatted_as_degrees_minutes_and_seconds_is_what_it_shows(tmp_path, number, pattern, seconds):
    book = openpyxl.Workbook()
    book.active.append(HEADER.strip().split(","))
    book.active.append(["vertical_angle", "A", "B", number, 2])
    book.active["D2"].number_format = pattern
    book.save(tmp_path / "book.xlsx")
    assert sparsenet.read(tmp_path / "book.xlsx").observations.value[0] == pytest.approx(seconds * ARCSECOND, rel=1e-14)
