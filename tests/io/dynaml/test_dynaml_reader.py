import re

import numpy as np
import pytest

from sparsenet.errors import InputError
from tests.support.damage import damaged
from tests.support.dynadjust import assert_same_network, dna_texts, dynaml_text, read_texts

TEXT = dynaml_text()


@pytest.mark.parametrize(
    "change",
    [
        str,
        lambda text: text.replace("\n", ""),
        lambda text: text.replace("<DnaXmlFormat", '<DnaXmlFormat xmlns="urn:example"'),
        lambda text: re.sub(r"</?\w+>|<DnaXmlFormat|(?<=<Type>)\w(?=<)", lambda found: found[0].lower(), text),
        lambda text: text.replace("<Value>", "<Value>\n <!-- checked --> ").replace("<Source>", "<Coords/><Source>"),
    ],
)
def test_all_types_read_as_they_do_from_dna(tmp_path, change):
    expected, network = read_texts(tmp_path, *dna_texts()), read_texts(tmp_path, change(TEXT))
    assert_same_network(network, expected)
    np.testing.assert_array_equal(network.observations.type, expected.observations.type)
    assert network.observations.id.to_list() == expected.observations.id.to_list()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<Value>2310.58", "<Value>nan", "not a number"),
        ("<Value>2310.58", "<Value>1e999", "not a number"),
        ("<Value>2310.58", "<Value>1_000", "not a number"),
        ("<Value>2310.58", "<Value>", "<Value> is empty"),
        ("<Value>91.41", "<Value>91.75", "dd.mmssss"),
        ("<Value>2310.58", "<Value>1</Value><Value>2", "given twice"),
        ("<Value>2310.58", "<Third>DELTA</Third><Value>2", "<Third> is not supported"),
        ("<Type>K", "<Type>W", "the type 'W'"),
        ("<Total>2", "<Total>3", "a count of 3 further directions, but holds 2"),
        ("<Total>2</Total>\n<Coords>LLH", "<Total>3</Total>\n<Coords>LLH", "a count of 3 members"),
        ("<Ignore>*", "<Ignore>no", "must be \\* or empty"),
        ("<Epoch>02.07.2020", "<Epoch>2020", "the epoch"),
        ("<DnaMeasurement>", "<Note>x</Note><DnaMeasurement>", "<Note> is not supported"),
        ("<Coords>LLH", "<Coords>UTM", "must be XYZ, LLH or LLh"),
    ],
)
def test_faults_name_their_line(tmp_path, old, new, message):
    line = TEXT[: TEXT.index(old)].count("\n") + 1
    with pytest.raises(InputError, match=f"line {line}: .*{message}"):
        read_texts(tmp_path, TEXT.replace(old, new, 1))


def test_a_cluster_needs_all_its_covariances(tmp_path):
    with pytest.raises(InputError, match="needs a <GPSCovariance> for each of the 1 later members, but has 0"):
        read_texts(tmp_path, re.sub("<GPSCovariance>.*</GPSCovariance>", "", TEXT, flags=re.DOTALL))


def test_a_height_may_name_its_system(tmp_path):
    stations = read_texts(tmp_path, TEXT.replace("<Height>100.5", '<Height system="ellipsoidal">100.5')).stations
    assert not stations.orthometric[0]


def test_damaged_files_give_a_network_or_a_clear_error(tmp_path):
    refused = 0
    for seed in range(150):
        try:
            assert np.isfinite(read_texts(tmp_path, damaged(TEXT.encode(), seed)).observations.value).all()
        except InputError as error:
            assert "file0" in str(error)
            refused += 1
    assert refused > 50
