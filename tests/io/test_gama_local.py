from math import pi, radians

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sparsenet.errors import InputError
from sparsenet.io.formats import read
from sparsenet.io.gama_local import write
from sparsenet.io.gama_local.schema import AXES
from sparsenet.network.model import Network
from sparsenet.network.types import ARCSECOND, CC, Type
from tests.support.gama import G3, LOCAL, covariance, edited, read_text

COMPASS = {"e": (1, 0, 0), "w": (-1, 0, 0), "n": (0, 1, 0), "s": (0, -1, 0)}
every_convention = pytest.mark.parametrize(
    ("axes", "sense"), [(axes, sense) for axes in AXES for sense in ("left-handed", "right-handed")]
)


def with_convention(axes, sense):
    return edited(LOCAL, 'axes-xy="sw" angles="right-handed"', f'axes-xy="{axes}" angles="{sense}"')


def with_points(points):
    return f"<gama-local><network><points-observations>{points}</points-observations></network></gama-local>"


@every_convention
def test_axes_and_angles_become_east_north_and_clockwise(tmp_path, axes, sense):
    network = read_text(tmp_path, with_convention(axes, sense))
    to_enu = np.array([COMPASS[axes[0]], COMPASS[axes[1]], (0, 0, 1)]).T
    turn = 1 if sense == "left-handed" else -1
    observations, matrix = network.observations, covariance(network)
    assert (network.settings.axes, network.settings.counterclockwise) == (axes, turn < 0)
    assert_allclose(network.stations.coordinates[0], to_enu @ [100, 200, 10])
    assert list(observations.type[9:]) == list(range(Type.VECTOR_X, Type.Z + 1))
    assert_allclose(observations.value[9:], [*to_enu @ [60, 80, 2], *to_enu @ [160, 280, 12]])
    assert_allclose(matrix[9:12, 9:12] * 1e6, to_enu @ [[4, 1, 2], [1, 9, 3], [2, 3, 16]] @ to_enu.T)
    assert_allclose(matrix[12:, 12:] * 1e6, to_enu @ [[25, 5, 0], [5, 36, 6], [0, 6, 49]] @ to_enu.T)
    angles = np.array([radians(90 + 2.5 / 3600), 29.5167 * pi / 200, 341 * pi / 200])
    assert_allclose(observations.value[[2, 5, 6, 4]], [*(turn * angles) % (2 * pi), 99.5 * pi / 200])
    unit = np.array([turn * CC, turn * CC, 0.001])
    assert_allclose(matrix[5:8, 5:8], np.outer(unit, unit) * [[100, 20, 3], [20, 400, -5], [3, -5, 9]])


def test_defaults_and_settings(tmp_path):
    network = read_text(tmp_path, LOCAL)
    observations, settings = network.observations, network.settings
    assert_allclose(observations.sd[[0, 1, 2, 4, 8]], [10 * CC, 0.002300006, 3 * ARCSECOND, 20 * CC, 0.0025])
    assert (observations.instrument_height[3], observations.target_height[3], observations.length[8]) == (1.5, 1.2, 250)
    assert (observations.id[0], observations.id[11], observations.line[0]) == ("d1", "v", 11)
    assert (settings.model, settings.sigma, settings.confidence) == ("local", "apriori", 0.9)
    assert (settings.misclosure_limit, settings.title) == (0.25, "Příklad & test")


def test_a_default_sd_takes_the_unit_of_its_value(tmp_path):
    assert read_text(tmp_path, edited(LOCAL, ' stdev="3"', "")).observations.sd[2] == pytest.approx(10 * ARCSECOND)


@pytest.mark.parametrize(
    ("old", "new", "row", "degrees"),
    [
        ("90-00-02.5", "89-59-60.00", 2, 270),
        ("90-00-02.5", "-0-30-00", 2, 0.5),
        ("90-00-02.5", "450", 2, 315),
        ("99.5", "310", 4, 81),
    ],
)
def test_angles_as_real_files_have_them(tmp_path, old, new, row, degrees):
    assert read_text(tmp_path, edited(LOCAL, old, new)).observations.value[row] == pytest.approx(radians(degrees))


def test_a_points_elements_merge(tmp_path):
    points = """<point id="A" x="1" y="2"/><point id=" A " z="3" fix="z" adj="XYZ"/><point id="B" adj="xy"/>
        <obs><distance from="A" to="ghost" val="5" stdev="1"/></obs>"""
    stations = read_text(tmp_path, with_points(points)).stations
    assert stations.name.to_list() == ["A", "B", "ghost"]
    assert stations.coordinates[0].tolist() == [2, 1, 3]
    assert (stations.fixed[0].tolist(), stations.datum[0].tolist()) == ([False, False, True], [True, True, False])
    assert stations.excluded.astype(int).tolist() == [[0, 0, 0], [0, 0, 1], [1, 1, 1]]


def test_observed_coordinates_that_move_a_fixed_point_are_reported(tmp_path):
    network = read_text(tmp_path, edited(LOCAL, '<coordinates>\n<point id="B"', '<coordinates>\n<point id="007"'))
    assert "line 31" in network.warnings[0] and "fixed 007" in network.warnings[0]


def test_sets_of_several_files_stay_apart(tmp_path):
    sets = read_text(tmp_path, LOCAL, LOCAL).observations.set.drop_nulls()
    assert sets[0] == sets[1] != sets[2] == sets[3]


def test_another_format_may_declare_the_points(tmp_path):
    levelling = '<height-differences><dh from="A" to="B" val="1" stdev="1"/></height-differences>'
    assert not read_text(tmp_path, with_points(levelling), "id,z,fix\nA,5,z\n").stations.excluded.any()


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"sw"', '"ss"', "line 3: axes-xy"),
        ('"0.9"', '"90"', "line 5: conf-pr must be between 0 and 1"),
        ('"2 3"', '"2 3 1 1"', "line 6: distance-stdev"),
        ('x="100"', 'x="inf"', 'line 7: x is "inf"'),
        ('x="100"', "", "line 7: .*both x and y"),
        ('fix="xyz"', 'fix="x"', 'line 7: fix is "x"'),
        ('<point id="Cé"', '<point id="B" z="13"', "line 9: station B is declared twice .*line 8"),
        ("100.002", "100,002", "line 12: .*decimal mark"),
        ('stdev="3"', 'stddev="3"', "line 13: the attribute stddev of <direction> .*Did you mean stdev"),
        ('stdev="3"', 'stdev="-3"', "line 13: .*not positive"),
        ("90-00-02.5", "90-75-00", "line 13: .*impossible angle"),
        ("<z-angle", "<zangle", "line 15: the element <zangle> .*Did you mean z-angle"),
        ('"99.5"', '"-5"', "line 15: .*outside 0° to 180°"),
        ('bs="007"', "", "line 18: .*backsight"),
        ('dim="3" band="2">100 20 3 400 -5 9', 'dim="1" band="0">1', "line 21: <cov-mat> has dim 1, but <obs> holds 3"),
        ("400 -5 9", "400 -5", "line 21: .*needs 6 numbers"),
        ('<cov-mat dim="3" band="2">4 1 2 9 3 16</cov-mat>', "", "line 26: <vectors> has no <cov-mat>"),
        ("</vectors>", "<vec/></vectors>", "line 29: <vec> follows <cov-mat>"),
        ('<distance to="B"', 'distance to="B"', "line 11: the text"),
    ],
)
def test_faults_name_their_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"net0.xml, {message}"):
        read_text(tmp_path, edited(LOCAL, old, new))


def test_many_faults_come_at_once(tmp_path):
    with pytest.raises(InputError) as caught:
        read_text(tmp_path, LOCAL.replace('val="', 'val="?'))
    assert len(caught.value.problems) == 9


def written(network, folder):
    warnings = write(network, folder, "copy")
    return read(folder / "copy.gkf"), warnings


def assert_same(copy, network):
    assert copy.stations.name.to_list() == network.stations.name.to_list()
    for name in ("coordinates", "fixed", "datum", "excluded"):
        assert_allclose(getattr(copy.stations, name), getattr(network.stations, name), rtol=1e-14)
    for name in ("type", "origin", "target", "backsight", "value", "instrument_height", "target_height", "length"):
        assert_allclose(getattr(copy.observations, name), getattr(network.observations, name), rtol=1e-13)
    assert copy.observations.id.to_list() == network.observations.id.to_list()
    assert_allclose(covariance(copy), covariance(network), rtol=1e-12)
    assert copy.settings == network.settings


@every_convention
def test_writing_and_reading_back_changes_nothing(tmp_path, axes, sense):
    network = read_text(tmp_path, with_convention(axes, sense))
    copy, warnings = written(network, tmp_path)
    assert_same(copy, network)
    assert warnings == [] and copy.observations.set[0] == copy.observations.set[2]


def table(*rows, **more):
    names = ["id", "type", "from", "to", "value", "sd"]
    return dict(zip(names, map(list, zip(*rows, strict=True)), strict=True)) | more


def test_scattered_sets_and_correlations_are_gathered(tmp_path):
    name = '<a&"b">'
    observations = table(
        ("1", "direction", name, "B", 10, 1),
        ("2", "direction", name, "B", 50, 2),
        ("3", "height_difference", name, "B", 1, 0.003),
        ("4", "vertical_angle", "B", "C", 9, 4),
        ("5", "direction", name, "C", 20, 5),
        set=["x", "y", None, None, "x"],
    )
    pairs = {"first": ["4"], "second": ["1"], "covariance": [2.0]}
    copy, warnings = written(Network.from_tables(observations=observations, covariances=pairs), tmp_path)
    assert copy.observations.id.to_list() == ["1", "4", "5", "2", "3"]
    assert copy.observations.set.to_list() == ["1", None, "1", "2", None]
    assert copy.stations.name[0] == name and warnings == ["Vertical angles are written as zenith angles."]
    assert copy.observations.value[1] == pytest.approx(radians(81))
    assert covariance(copy)[0, 1] / ARCSECOND**2 == pytest.approx(-2)


DISTANCE, LEVEL = ("1", "distance", "A", "B", 5, 1), ("2", "height_difference", "A", "B", 5, 1)
PAIR = {"first": ["1"], "second": ["2"], "covariance": [0.1]}


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"observations": table(("1", "pseudorange", "A", "B", 5, 1))}, "no such type"),
        ({"observations": table(DISTANCE, ignore=["yes"])}, "ignored"),
        ({"observations": table(DISTANCE, series=[1])}, "raw series"),
        ({"observations": table(("1", "x", "A", None, 5, 1))}, "observed together"),
        ({"observations": table(("1", "zenith", "A", "B", 90, 1), length=[10])}, "no length"),
        ({"observations": table(DISTANCE, LEVEL), "covariances": PAIR}, "different kinds of cluster"),
        (
            {"observations": table(*[(k, "direction", k, "B", 5, 1) for k in "12"]), "covariances": PAIR},
            "holds one set",
        ),
        ({"stations": {"id": ["A"], "x": [1], "y": [2], "fix": ["x"]}}, "a fix on only one of x and y: A"),
        ({"stations": {"id": ["A"], "lat": [1], "lon": [2]}}, "only local networks"),
    ],
)
def test_what_the_format_cannot_hold_is_refused(tmp_path, tables, message):
    with pytest.raises(InputError, match=message):
        write(Network.from_tables(**tables), tmp_path, "copy")
    assert not list(tmp_path.iterdir())


def test_a_geocentric_network_is_refused(tmp_path):
    with pytest.raises(InputError, match="only local networks"):
        write(read_text(tmp_path, G3), tmp_path, "copy")


def test_the_corpus_survives_a_round_trip(tmp_path, corpus):
    paths = sorted((corpus / "gama-local").glob("*.gkf"))
    assert paths
    for path in paths:
        network = read(path)
        copy, _ = written(network, tmp_path)
        assert sorted(copy.stations.name) == sorted(network.stations.name), path
        for name in ("type", "value", "sd"):
            ours, theirs = (np.sort(getattr(it.observations, name)) for it in (copy, network))
            assert_allclose(ours, theirs, rtol=1e-12, err_msg=str(path))
        assert_allclose(np.sort(copy.covariances.value), np.sort(network.covariances.value), rtol=1e-12)
