import re
from math import pi

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sparsenet.errors import InputError
from sparsenet.io.gama_g3 import plain_vectors
from sparsenet.io.source import Source
from sparsenet.network.model import Kind
from sparsenet.network.types import ARCSECOND, CC, Type
from tests.support.damage import damaged
from tests.support.gama import G3, LOCAL, covariance, edited, read_text


def test_points_take_the_current_status_and_their_own(tmp_path):
    stations = read_text(tmp_path, G3).stations
    assert stations.name.to_list() == ["A", "B", "C", "D"]
    assert stations.fixed.astype(int).tolist() == [[1, 1, 1], [0, 0, 0], [0, 0, 1], [0, 0, 0]]
    assert stations.datum.astype(int).tolist() == [[0, 0, 0], [0, 0, 1], [0, 0, 0], [0, 0, 0]]
    assert stations.excluded.astype(int).tolist() == [[0, 0, 0], [0, 0, 0], [1, 1, 0], [1, 1, 1]]
    assert list(stations.kind[:3]) == [Kind.GEOGRAPHIC, Kind.CARTESIAN, Kind.GEOGRAPHIC]
    assert_allclose(stations.coordinates[[0, 2]], [[-0.5, 60, 100], [np.nan, np.nan, 55]])
    assert list(stations.orthometric) == [False, False, True, False]
    assert_allclose([stations.undulation[0], stations.xi[0] / ARCSECOND, stations.eta[0] / ARCSECOND], [45, 2, 3])


def test_every_observation_has_its_type_and_units(tmp_path):
    network = read_text(tmp_path, G3)
    observations = network.observations
    scalars = [Type.SLOPE_DISTANCE, Type.HEIGHT_DIFFERENCE, Type.ORTHOMETRIC_HEIGHT, Type.ZENITH, Type.AZIMUTH]
    assert list(observations.type) == [*range(Type.VECTOR_X, Type.Z + 1), *scalars, Type.ANGLE]
    assert_allclose(observations.value, [1, 2, 3, 4, 5, 6, 10.5, -1, 55.1, pi / 2, pi / 4, pi / 4])
    expected = np.diag([4.0, 9, 16, 25, 36, 49, 9, 4, 25, 100, 4, 49])
    for row, value in [(0, 1), (2, 2), (9, 5)]:
        expected[row, row + 1] = expected[row + 1, row] = value
    unit = np.array([0.001] * 9 + [CC, ARCSECOND, CC])
    assert_allclose(covariance(network), expected * np.outer(unit, unit))
    assert (observations.backsight[-1], observations.target[-1], observations.target_height[-1]) == (1, 3, 2)
    assert (observations.instrument_height[2], observations.target_height[2]) == (1.5, 1.6)
    assert list(observations.line[[0, 3, 6]]) == [13, 14, 19]
    settings = network.settings
    assert (settings.model, settings.sigma, settings.confidence) == ("geocentric", "apriori", 0.9)
    assert (settings.title, settings.misclosure_limit) == ("Sample", pytest.approx(0.15))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("<id>bessel</id>", (6377397.155, 299.15281)),
        ("<a>6378137</a><b>6356752.314245</b>", (6378137, 298.257224)),
        ("<a>6378388</a><inv-f>297</inv-f>", (6378388, 297)),
        ("<a>6371000</a><b>6371000</b>", (6371000, 0)),
    ],
)
def test_ellipsoids(tmp_path, text, expected):
    assert read_text(tmp_path, edited(G3, "<id>bessel</id>", text)).settings.ellipsoid == pytest.approx(expected)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("<dx>1<", "<dx>nan<", 'line 13: <dx> is "nan"'),
        ("<dx>1</dx>", "", "line 13: <vector> has no <dx>"),
        ("<dx>1</dx>", "<dx>1</dx><dx>1</dx>", "line 13: <vector> has two <dx>"),
        ("<dx>1</dx>", '<dx unit="ft">1</dx>', "line 13: the attribute unit of <dx>"),
        ("<dx>1</dx>", "<dx>1</dx>5", 'line 13: the text "5"'),
        ("<flt>49</flt>", "", "line 15: .*needs 11 numbers, not 10"),
        ("<flt>49<", "<flt>-49<", "line 15: .*not positive definite"),
        ("<flt>1<", "<flt>100<", "line 13: .*not positive definite"),
        ("<stdev>3<", "<stdev>-3<", "line 19: .*must be positive"),
        ("<stdev>7</stdev>", "", "line 18: <obs> holds 6 values, .* cover 5"),
        ("<stdev>3</stdev>", "", "line 20: <hdiff> has its own precision"),
        ("45-00-00", "45-75-00", "line 23: .*impossible angle"),
        ("<b>60-00-00", "<b>60", "line 8: .*d-m-s"),
        ("bessel", "besel", "line 6: .*Did you mean bessel"),
        ("<obs>", "<obs><sight/>", "line 12: the element <sight> is not supported in <obs>"),
        ("<id>C</id><height>55</height>", "<id>B</id><x>1</x><y>2</y><z>3</z>", "line 11: station B .*line 10"),
        ("<to>B</to>", "<to>A</to>", "line 13: .*to itself"),
    ],
)
def test_faults_name_their_line(tmp_path, old, new, message):
    with pytest.raises(InputError, match=f"net0.xml, {message}"):
        read_text(tmp_path, edited(G3, old, new))


PLAIN = """<obs>
<vector> <from>A</from> <to> B </to>
<dx>-1.5</dx><dy>2e1</dy><dz>3</dz></vector>
<cov-mat><dim>3</dim><band>2</band><flt>4</flt><flt>1</flt><flt>2</flt><flt>9</flt><flt>3</flt><flt>16</flt></cov-mat>
</obs>
"""


def test_the_short_cut_for_plain_vectors_changes_nothing(tmp_path, monkeypatch):
    text = edited(G3, "<obs>\n<distance>", f"{PLAIN * 2}<!-- {PLAIN * 2} -->\n{PLAIN}<obs>\n<distance>").encode()
    assert len(plain_vectors.extract(Source(0, "", tmp_path, text))[1]) == 3

    def outcome(data):
        try:
            network = read_text(tmp_path, data)
        except InputError as error:
            return re.findall(r"line \d+", str(error))[:1]
        columns = [getattr(network.observations, name) for name in ("type", "origin", "target", "value", "line")]
        return [column.tolist() for column in [*columns, covariance(network)]]

    versions = [text, *(damaged(text, seed) for seed in range(150))]
    fast = list(map(outcome, versions))
    monkeypatch.setattr(plain_vectors, "extract", lambda source: (source, {}))
    assert fast == list(map(outcome, versions)) and len(fast[0][0]) == 21


@pytest.mark.parametrize("text", [G3, LOCAL], ids=["g3", "local"])
def test_damaged_files_give_a_network_or_an_error_that_names_the_file(tmp_path, text):
    refused = 0
    for seed in range(400):
        try:
            assert np.isfinite(read_text(tmp_path, damaged(text.encode(), seed)).observations.value).all()
        except InputError as error:
            assert "net0.xml" in str(error)
            refused += 1
    assert 200 < refused < 400
