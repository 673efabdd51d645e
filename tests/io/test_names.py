import unicodedata

import pytest

import sparsenet
from tests.support.native import read_texts, refusal

HEADER = "type,from,to,value,sd\n"


@pytest.mark.parametrize(
    ("declared", "observed"),
    [
        ("São José", unicodedata.normalize("NFD", "São José")),
        (unicodedata.normalize("NFD", "São José"), "São José"),
        ("RN 1", "RN\u00a01"),
        ("A", "A\u200b"),
    ],
)
def test_names_that_look_the_same_are_one_station(tmp_path, declared, observed):
    network = read_texts(
        tmp_path,
        f"id,z,fix\n{declared},100,z\n",
        f"{HEADER}height_difference,{observed},B,1.5,0.002\n",
        f"id,undulation\n{observed},4.5\n",
    )
    assert network.stations.name.to_list() == [declared, "B"]
    assert network.observations.origin.tolist() == [0]
    assert network.stations.undulation[0] == 4.5
    assert ["look the same" in warning for warning in network.warnings] == [True]


def test_a_name_with_one_spelling_is_kept_exactly(tmp_path):
    name = unicodedata.normalize("NFD", "São\u00a0José")
    network = read_texts(tmp_path, f"{HEADER}height_difference,{name},B,1.5,0.002\n")
    assert network.stations.name.to_list() == [name, "B"] and not network.warnings


def test_two_spellings_with_other_values_are_refused(tmp_path):
    assert "declared with other values" in refusal(tmp_path, "id,z\nRN 1,1\nRN\u00a01,2\n")


def test_tables_in_memory():
    section = {"type": "height_difference", "from": "RN\u00a01", "to": "B", "value": 1.0, "sd": 0.001}
    network = sparsenet.Network.from_tables([{"id": "RN 1", "z": 0.0, "fix": "z"}], [section])
    assert network.stations.name.to_list() == ["RN 1", "B"]


@pytest.mark.parametrize(("declared", "observed"), [("007", "7"), ("P1", "p1"), ("RN 1", "RN1")])
def test_near_twins_stay_apart_with_a_warning_unless_both_are_listed(tmp_path, declared, observed):
    observations = f"{HEADER}height_difference,{observed},B,1.5,0.002\n"
    network = read_texts(tmp_path, f"id,z\n{declared},1\n", observations)
    assert network.stations.name.to_list() == [declared, observed, "B"]
    assert f"'{declared}' / '{observed}'" in network.warnings[0]
    assert not read_texts(tmp_path, f"id,z\n{declared},1\n{observed},2\n", observations).warnings


def test_a_gama_point_is_declared_in_any_spelling(tmp_path):
    network = read_texts(
        tmp_path,
        '<gama-local><network><points-observations><point id="A" z="0" fix="z"/><point id="Cé" adj="z"/>'
        '<height-differences><dh from="A" to="Ce\u0301" val="1" stdev="1"/></height-differences>'
        "</points-observations></network></gama-local>",
    )
    assert network.stations.name.to_list() == ["A", "Cé"] and not network.stations.excluded[1, 2]
