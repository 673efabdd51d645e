import re

import pytest

import sparsenet
from sparsenet.io.native import delimited
from tests.support.damage import damaged
from tests.support.native import TABLES, assert_same_network, read_texts, refusal

HEADER = "type,from,to,value,sd\n"


def decimal_commas(text, separator):
    return re.sub(r"(\d)\.(\d)", r"\1,\2", text.replace(",", separator))


def each_cell(text, change):
    return "".join(",".join(map(change, line.split(","))) + "\n" for line in text.splitlines())


VARIANTS = {
    "semicolons": lambda text: text.replace(",", ";"),
    "semicolons and decimal commas": lambda text: decimal_commas(text, ";"),
    "tabs": lambda text: text.replace(",", "\t"),
    "tabs and decimal commas": lambda text: decimal_commas(text, "\t"),
    "bars": lambda text: text.replace(",", "|"),
    "quoted": lambda text: each_cell(text, lambda cell: f'"{cell}"'),
    "quoted decimal commas": lambda text: decimal_commas(each_cell(text, lambda cell: f'"{cell}"'), ","),
    "padded": lambda text: each_cell(text, lambda cell: f"  {cell}\u00a0"),
    "padded quotes": lambda text: each_cell(text, lambda cell: f' "{cell}" '),
    "title": lambda text: 'sep=,\nSurvey of "1987; from, to\n\n,,,\n' + text,
    "empty rows": lambda text: text.replace("\n", "\n\n , ,\n"),
    "final empty lines": lambda text: text + "\n\n",
    "trailing separators": lambda text: text.replace("\n", ",,\n"),
    "trailing separators on rows": lambda text: text.replace("\n", ",\n").replace(",\n", "\n", 1),
    "comment": lambda text: text.replace("\n", "\n# checked\n", 1),
    "header repeated": lambda text: text + text.splitlines(keepends=True)[0],
    "header case": lambda text: re.sub("^.*", lambda line: line[0].replace("_", " ").upper(), text, count=1),
    "true minus": lambda text: text.replace(",-", ",−"),
    "thousands": lambda text: decimal_commas(text, ";").replace("12345,", "12.345,").replace("1244,", "1 244,"),
    "utf-16": lambda text: text.replace("\n", "\r\n").encode("utf-16"),
    "windows": lambda text: text.replace("\n", "\r").encode("cp1252"),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_variant_gives_the_clean_network(tmp_path, variant):
    clean = read_texts(tmp_path, *TABLES.values())
    network = read_texts(tmp_path, *map(VARIANTS[variant], TABLES.values()))
    assert_same_network(network, clean)
    assert all("Windows-1252" in warning for warning in network.warnings)


@pytest.mark.parametrize("chunk", [2**25, 5])
def test_lines_are_physical(tmp_path, monkeypatch, chunk):
    monkeypatch.setattr(delimited, "_CHUNK_BYTES", chunk)
    text = 'Title\n\nid,z,description\n\nA,1,"two, or\n""three""\n\nlines"\n,,\n"B,1",2,6" bolt\n="007",3,\n'
    stations = read_texts(tmp_path, text).stations
    assert stations.name.to_list() == ["A", "B,1", "007"]
    assert stations.description.to_list() == ['two, or\n"three"\n\nlines', '6" bolt', None]
    assert stations.line.tolist() == [5, 10, 11]


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        ("distance,A,B,100,5,0.01\n", "line 3: the row has 6 cells, but the header has 5"),
        ("distance,A,B,100,5,\n", "line 3: the row has 6 cells"),
        ("distance,A,B,100.5\n", "line 3: the row has 4 cells"),
        ("distance,A,B,100.5\ndistance,A,B,100,5,0.01\n", "line 3: the row has 4 cells"),
        ("distance,A,B,10", "line 3: the file ends after 4 of this row's 5 cells"),
        ('distance,"A,B,10,1\n', "line 3: the cell 'from' holds a line break, or a quote that is not closed"),
        ('distance,"A,B,10,1\ndistance,A",B,10,1\n', "line 3: the cell 'from' holds a line break"),
    ],
)
def test_rows_of_the_wrong_shape(tmp_path, rows, expected):
    assert expected in refusal(tmp_path, HEADER + "distance,A,C,1.5,0.01\n" + rows)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (HEADER + "distance,A,C,1.5,0.015\ndistance,A,B,1.5,0.01", "line 3: the file stops with no line end"),
        ("id,x,y,fix\nA,1,2,xy\nB,3,4\nC\n", "line 3 and 1 more: fewer cells"),
        ("A,1,2\nid,x,y\nB,3,4\n", "line 1: this looks like data"),
        ("id,x,y,\nA,1,2,\nB,3,4,5\n", "line 3: column 4 has no name"),
        ('id,z,description\nA,1,"old\nB,2,bolt 6"\n', "line 2: the description runs over lines"),
        ("id\tz\nA\t1,234\n", "line 2: the comma in '1,234' was read as decimal"),
    ],
)
def test_doubts_get_a_warning(tmp_path, text, expected):
    (warning,) = read_texts(tmp_path, text).warnings
    assert expected in warning


def test_tables_with_no_rows_get_a_warning(tmp_path):
    headers = [text.splitlines()[0] + end for text in TABLES.values() for end in ("", "\n\n")]
    network = read_texts(tmp_path, "id,z\nA,1\n", *headers)
    assert ["no rows" in warning for warning in network.warnings] == [True] * 10


@pytest.mark.parametrize(
    ("text", "if_point", "if_comma"),
    [
        ("id;x;y\nA;1.234;0,5\n", [1.234, 0.5], [1234, 0.5]),
        ("id;x;y\nA;1.234;5,678\n", [1.234, 5678], [1234, 5.678]),
        ('id,x,y\nA,"1,234",0.5\n', [1234, 0.5], [1.234, 0.5]),
        ('id,x,y\nA,"1,234",5\n', [1234, 5], [1.234, 5]),
    ],
)
def test_ambiguous_numbers_need_the_option(tmp_path, text, if_point, if_comma):
    assert re.search("line 2: x is .* ambiguous.*--decimal", refusal(tmp_path, text))
    for decimal, expected in [("point", if_point), ("comma", if_comma)]:
        assert read_texts(tmp_path, text, decimal=decimal).stations.coordinates[0, :2].tolist() == expected


def test_other_cells_settle_a_number(tmp_path):
    stations = read_texts(tmp_path, 'id,x,y\nA,"1,234","12,345.5"\n', "id;x;y\nB;1,234;5,678\n").stations
    assert stations.coordinates[:, :2].tolist() == [[1234, 12345.5], [1.234, 5.678]]
    by_column = read_texts(tmp_path, "id;x;y\nA;1.234;5,678\nB;0.5;0,5\n").stations
    assert by_column.coordinates[0, :2].tolist() == [1.234, 5.678]


@pytest.mark.parametrize("table", TABLES)
@pytest.mark.filterwarnings("error")
def test_damage_gives_a_network_or_a_clear_error(tmp_path, table):
    variants = [str, VARIANTS["quoted"], VARIANTS["semicolons and decimal commas"]]
    partners = {"covariances": ["observations", "vectors"], "geoid": ["stations"]}.get(table, [])
    outcomes = set()
    for seed in range(45):
        text = damaged(variants[seed % 3](TABLES[table]).encode(), seed)
        try:
            read_texts(tmp_path, text, *(TABLES[name] for name in partners))
            outcomes.add("read")
        except sparsenet.InputError as error:
            assert ".csv" in error.problems[0]
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
