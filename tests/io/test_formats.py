import pytest

import sparsenet
from sparsenet.io.formats import identify, native_table
from tests.support.native import OBSERVATIONS, STATIONS, TABLES, read_texts, refusal


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('<?xml version="1.0"?>\n<!-- not <DnaXmlFormat> -->\n<gama-local>', "gama-local"),
        ('<!DOCTYPE gama-xml SYSTEM "a>b.dtd">\n<gama-xml version="2.0">', "gama-local"),
        ("<g:gnu-gama-data xmlns:g='x'>", "gama-g3"),
        ("\n<DnaXmlFormat>", "dynaml"),
        ("!#=DNA 3.01 STN\n", "dna"),
        ("%=SNX 2.02\n", "sinex"),
        ("<Site A>\nid;z\n<gama-local>;1\n", "native"),
        ("id,status,z,sd_z\n", "result"),
        ("<gama-local-adjustment>", None),
        ("Notes on the survey\nfrom May to June\n", None),
        ("The type, value and sd of each\n", None),
        ("", None),
    ],
)
def test_identify(tmp_path, text, expected, encoding):
    (tmp_path / "file").write_bytes(text.encode(encoding))
    assert identify(tmp_path / "file") == expected


def test_native_table(tmp_path):
    for name, text in TABLES.items():
        (tmp_path / "file").write_bytes(text.encode())
        assert native_table(tmp_path / "file") == name


def test_the_corpus_is_identified(corpus):
    by_suffix = {".stn": "dna", ".msr": "dna", ".snx": "sinex", ".csv": "native"}
    for path in [*corpus.glob("dna/*"), *corpus.glob("formats/*"), *corpus.glob("papers/*/*")]:
        expected = "dynaml" if path.suffix == ".xml" else by_suffix.get(path.suffix.lower())
        assert identify(path) == expected, path


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("\n \n", "the file is empty"),
        ("<kml></kml>", "its root element is <kml>"),
        ("# geoid\nA 1      4.780   -7.168   -4.144\n", "--geoid"),
        ("id x y fix\nA 1 2 xy\n", "separated by spaces"),
        ("A,1,2\n", "not recognised"),
    ],
)
def test_files_that_are_no_network(tmp_path, text, expected):
    assert expected in refusal(tmp_path, text)


def test_faults_of_all_files_are_reported(tmp_path):
    message = refusal(tmp_path, "", "<gama-local><network>", "id,x,x\n", "id,z\nA,high\n")
    assert all(f"{number}.csv" in message for number in range(4))


def test_missing_repeated_and_no_files(tmp_path):
    (path := tmp_path / "a.csv").write_bytes(STATIONS.encode())
    (link := tmp_path / "b.csv").symlink_to(path)
    for paths, expected in [((), "No input"), ((path, link), "given twice"), ((tmp_path / "c",), "no such file")]:
        with pytest.raises(sparsenet.InputError, match=expected):
            sparsenet.read(*paths)
    assert "exact copy" in read_texts(tmp_path, OBSERVATIONS, OBSERVATIONS).warnings[0]


def test_a_folder_is_its_network_files(tmp_path):
    with pytest.raises(sparsenet.InputError, match="no network file"):
        sparsenet.read(tmp_path)
    files = {"stations.csv": STATIONS, "b": OBSERVATIONS, "notes.md": STATIONS, "truth.csv": "id,z\n7,1\n"}
    files["coordinates.csv"] = "id,status,z,sd_z\n"
    for name, text in files.items():
        (tmp_path / name).write_bytes(text.encode())
    network = sparsenet.read(tmp_path)
    assert (len(network.stations), len(network.observations)) == (5, 4)
    assert network.warnings[0].endswith("coordinates.csv, notes.md and truth.csv.")


def test_backups_in_a_folder_are_passed_over(tmp_path):
    for name in ("levels.csv", "levels.csv.bak", "levels - Copy.csv"):
        (tmp_path / name).write_text("type,from,to,value,sd\nheight_difference,A,B,1,0.001\n")
    network = sparsenet.read(tmp_path)
    assert len(network.observations) == 1
    assert "levels - Copy.csv and levels.csv.bak" in network.warnings[0]
