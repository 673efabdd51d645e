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
