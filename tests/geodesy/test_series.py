from math import radians

import numpy as np
import pytest
from numpy.testing import assert_allclose

from sparsenet.errors import InputError
from sparsenet.geodesy.series import reduce_series
from sparsenet.network.model import Network
from sparsenet.network.types import ARCSECOND, Type
from tests.support.gama import covariance

TRUTH = {"B": 0.0, "C": 40.0, "D": 179.9999, "E": 359.9999}
COLUMNS = ["type", "from", "to", "value", "sd", "set", "series", "face", "ignore", "length", "id"]
COLUMNS += ["instrument_height", "target_height"]


def reading(kind, to, value, series=None, face=None, **more):
    return {"type": kind, "from": "A", "to": to, "value": value, "series": series, "face": face} | more


def network_of(rows, **tables):
    return Network.from_tables(observations={name: [row.get(name) for row in rows] for name in COLUMNS}, **tables)


def reduced(rows, **options):
    return reduce_series(network_of(rows), **options)


def rounds(errors, collimation=8.0, **more):
    """Both faces for each series (rows of `errors`, in arcseconds) and target. NaN leaves a target out."""
    return [
        reading(
            "direction", to, (value + 61 * k + turn + (error + side * collimation) / 3600) % 360, k + 1, face, **more
        )
        for k, row in enumerate(errors)
        for face, turn, side in [("L", 0, 1), ("R", 180, -1)]
        for (to, value), error in zip(TRUTH.items(), row, strict=False)
        if not np.isnan(error)
    ]


def offsets(observations):
    """Arcseconds from the truth."""
    return ((np.degrees(observations.value) - list(TRUTH.values())[: len(observations)] + 180) % 360 - 180) * 3600


def test_complete_series_give_the_textbook_means_and_pooled_sd():
    errors = np.random.default_rng(1).normal(size=(6, 4))
    result = reduced(rounds(errors))
    observations = result.network.observations
    residuals = errors - errors.mean(axis=0) - errors.mean(axis=1)[:, None] + errors.mean()
    assert_allclose(offsets(observations), errors.mean(axis=0) - errors[:, 0].mean(), atol=1e-6)
    assert_allclose(observations.sd / ARCSECOND, np.sqrt((residuals**2).sum() / (5 * 3) / 6), rtol=1e-6)
    assert (result.warnings, result.dropped.height, len(result.network.covariances.value)) == ([], 0, 0)
    assert (observations.series == -1).all() and not observations.face.any()
    assert list(observations.line) == list(network_of(rounds(errors)).observations.line[:4])


@pytest.mark.parametrize("seed", range(5))
@pytest.mark.parametrize("as_angles", [False, True])
def test_incomplete_series_match_a_dense_adjustment(seed, as_angles):
    rng = np.random.default_rng(seed)
    errors = rng.normal(size=(6, 4))
    errors[np.arange(1, 6), rng.integers(4, size=5)] = np.nan
    series, target = np.nonzero(~np.isnan(errors))
    design = np.hstack([np.eye(4)[target, 1:], np.eye(6)[series]])
    solution, squares, *_ = np.linalg.lstsq(design, errors[series, target])
    expected = squares[0] / (len(series) - 9) * np.linalg.inv(design.T @ design)[:3, :3]
    network = reduced(rounds(errors), as_angles=as_angles).network
    to_first = np.tril(np.ones((3, 3))) if as_angles else np.hstack([-np.ones((3, 1)), np.eye(3)])
    found = (np.degrees(to_first @ network.observations.value) - list(TRUTH.values())[1:] + 180) % 360 - 180
    assert_allclose(found * 3600, solution[:3], atol=1e-6)
    assert_allclose(to_first @ covariance(network) @ to_first.T / ARCSECOND**2, expected, rtol=1e-6)
    assert set(network.observations.type) == {Type.ANGLE if as_angles else Type.DIRECTION}


@pytest.mark.parametrize("target", [0, 2])
@pytest.mark.parametrize("error", [12.0, 180 * 3600.0])
@pytest.mark.parametrize("series", [0, 3])
def test_a_bad_series_is_dropped_whole_and_named(target, error, series):
    errors = np.random.default_rng(2).normal(scale=0.5, size=(5, 4))
    clean = reduced(rounds(np.delete(errors, series, axis=0))).network.observations
    errors[series, target] += error
    result = reduced(rounds(errors))
    assert result.dropped["series"].to_list() == [series + 1] * 8
    (warning,) = result.warnings
    assert f"series {series + 1} was dropped: the direction from A to {list(TRUTH)[target]}" in warning
    assert_allclose(offsets(result.network.observations), offsets(clean), atol=1e-6)
    assert_allclose(result.network.observations.sd, clean.sd, rtol=1e-6)


def test_the_limit_itself_drops_and_is_configurable():
    rows = [reading("zenith", "B", 90 + error / 3600, k) for k, error in enumerate([0, 0, 6])]
    assert reduced(rows).dropped["residual"].to_list() == pytest.approx([-4.0])
    assert reduced(rows, limit=4.1).dropped.is_empty()
    with pytest.raises(InputError, match="must be positive"):
        reduced(rows, limit=float("nan"))


def test_two_series_that_disagree_are_both_kept():
    result = reduced(rounds([[0, 0, 0], [0, 30, 0]]))
    assert result.dropped.is_empty() and "no third tells which is wrong" in result.warnings[0]
    assert_allclose(offsets(result.network.observations), [0, 15, 0], atol=1e-6)


def test_a_missing_face_is_corrected_for_collimation():
    rows = rounds(np.zeros((3, 4)), collimation=20)
    del rows[13], rows[3]
    result = reduced(rows)
    assert_allclose(offsets(result.network.observations), 0, atol=1e-6)
    assert sum("has one face only" in warning for warning in result.warnings) == 2


@pytest.mark.parametrize("blank", ["series", "face"])
def test_series_or_faces_need_not_be_marked(blank):
    rows = rounds(np.random.default_rng(3).normal(size=(3, 4)))
    marked, bare = (reduced(some).network.observations for some in (rows, [row | {blank: None} for row in rows]))
    assert_allclose(offsets(bare), offsets(marked), atol=1e-6)
    assert_allclose(bare.sd, marked.sd, rtol=1e-6)


def test_faces_that_disagree_grossly_are_dropped_even_in_one_series():
    rows = rounds(np.zeros((1, 4)), sd=1.0)
    rows[7]["value"] += 10
    result = reduced(rows)
    assert result.dropped["to"].to_list() == ["E", "E"] and "faces disagree by 10.00°" in result.warnings[0]
    assert_allclose(offsets(result.network.observations), 0, atol=1e-6)


def test_zenith_and_vertical_angles_lose_their_index_error():
    index = 15 / 3600
    rows = [reading("zenith", "B", 80 + index, 1, "L"), reading("zenith", "B", 280 + index, 1, "R")]
    rows += [reading("zenith", "C", 265 + index, 1, "R"), reading("zenith", "D", 70 + index, 1, "L")]
    rows += [reading("vertical_angle", "B", 10 + index, 1, "L"), reading("vertical_angle", "B", 170 + index, 1, "R")]
    assert_allclose(np.degrees(reduced(rows).network.observations.value), [80, 95, 70, 10], atol=1e-10)


def test_distances_are_averaged_for_each_pair_of_heights():
    values = [100.002, 100.004, 100.000, 100.003, 100.001]
    rows = [reading("slope_distance", "B", value, k // 2, "LR"[k % 2]) for k, value in enumerate(values)]
    rows += [reading("slope_distance", "B", 100.2, 1, target_height=2.0, sd=0.003)]
    observations = reduced(rows).network.observations
    assert_allclose(observations.value, [100.002, 100.2], atol=1e-9)
    assert_allclose(observations.sd, [np.std(values, ddof=1) / np.sqrt(5), 0.003], rtol=1e-6)


def test_a_distance_far_from_the_others_is_named():
    rows = [reading("distance", "B", value, k) for k, value in enumerate([100.0, 100.0, 100.3])]
    assert "lies 0.200 m from the mean" in reduced(rows).warnings[0]


def test_the_sd_has_floors():
    assert_allclose(reduced(rounds(np.zeros((4, 3)))).network.observations.sd / ARCSECOND, 0.1)
    assert_allclose(reduced(rounds(np.zeros((4, 3)), sd=2.0)).network.observations.sd / ARCSECOND, 2 / np.sqrt(8))


def test_a_single_series_invents_no_sd():
    single = rounds(np.zeros((1, 3)))
    result = reduced(single)
    assert np.isnan(result.network.observations.sd).all() and "has no sd" in result.warnings[0]
    with pytest.raises(InputError, match="needs an sd"):
        reduced(single, as_angles=True)
    result = reduced(single + rounds(np.random.default_rng(4).normal(size=(4, 3)), set="other"))
    sd = result.network.observations.sd
    assert sd[0] == pytest.approx(2 * sd[3]) and "scatter of other series" in result.warnings[0]


def test_ignored_readings_are_listed_and_left_out():
    rows = [reading("distance", "B", 10.0, 1), reading("distance", "B", 99.0, 2, ignore="yes")]
    result = reduced(rows)
    assert list(result.network.observations.value) == [10.0]
    assert result.dropped["reason"].to_list() == ["it is marked ignore"]
    assert len(reduced(rows[1:]).network.observations) == 0


def test_directions_with_another_zero_get_another_set():
    rows = [reading("direction", to, value, k, sd=1.0) for to, value, k in [("B", 5, 1), ("C", 15, 1), ("D", 7, 2)]]
    rows += [reading("direction", "E", 37, 2, sd=1.0), reading("direction", "F", 3, sd=1.0)]
    observations = reduced(rows).network.observations
    assert observations.set.to_list() == ["part 2", "part 2", "part 3", "part 3", None]
    assert_allclose(np.degrees(observations.value), [0, 10, 0, 30, 3], atol=1e-10)


def test_other_rows_keep_their_covariances_and_raw_rows_may_have_none():
    plain = [reading("distance", to, 50.0, sd=0.01, id=to) for to in "BC"]
    rows = [plain[0], *rounds(np.zeros((2, 2))), plain[1]]
    pair = {"first": ["B"], "second": ["C"], "covariance": [2e-5]}
    pairs = reduce_series(network_of(rows, covariances=pair)).network.covariances
    assert (list(pairs.first), list(pairs.second), list(pairs.value)) == ([0], [3], [2e-5])
    plain[0]["series"] = 1
    with pytest.raises(InputError, match="cannot have a covariance"):
        reduce_series(network_of(rows, covariances=pair))


@pytest.mark.parametrize("known", ["length", "distance", "slope_distance", "coordinates"])
def test_reciprocal_zeniths_cancel_refraction(known):
    level, height, bend = 500.0, 40.0, 7 / 3600
    length = {"length": level} if known == "length" else {}
    rise = np.degrees(np.arctan2(height + 1.8 - 1.5, level))
    rows = [reading("zenith", "B", 90 - rise + bend, sd=1.0, instrument_height=1.5, target_height=1.8, **length)]
    rows += [reading("zenith", "A", 90 + rise + bend, sd=1.0, instrument_height=1.8, target_height=1.5) | {"from": "B"}]
    if "distance" in known:
        value = level if known == "distance" else np.hypot(level, height + 1.2 - 0.2)
        rows += [reading(known, "A", value, sd=0.001, instrument_height=1.2, target_height=0.2) | {"from": "B"}]
    stations = {"id": ["A", "B"], "x": [0, 300], "y": [0, 400]} if known == "coordinates" else None
    (pair,) = reduce_series(network_of(rows, stations=stations)).reciprocal_zeniths.to_dicts()
    assert (pair["from"], pair["to"]) == ("A", "B")
    assert_allclose([pair["excess"], pair["distance"], pair["height_difference"]], [14, level, height], atol=1e-6)
    assert pair["sd_height_difference"] == pytest.approx(level * ARCSECOND / 2**0.5 / np.cos(radians(rise)) ** 2)


def test_unnumbered_rounds_that_miss_a_target_are_refused():
    rows = [row | {"series": None} for row in rounds([[0, np.nan, 0], [0, 0, 0]])]
    with pytest.raises(InputError, match=r"line \d+: the rounds of this set cannot be told apart"):
        reduced(rows)
    one_round = [row | {"series": None} for row in rounds([[0, 0, 0]])]
    assert_allclose(offsets(reduced([*one_round, one_round[0]]).network.observations), 0, atol=1e-6)


def test_an_azimuth_in_face_right_loses_half_a_turn():
    rows = [reading("azimuth", "B", value, 1, face) for value, face in [(10, "L"), (190.001, "R")]]
    assert np.degrees(reduced(rows).network.observations.value) == pytest.approx([10.0005])
    assert np.degrees(reduced(rows[1:]).network.observations.value) == pytest.approx([10.001])


def test_a_depression_may_be_read_just_below_a_full_turn():
    rows = [reading("vertical_angle", "B", value, 1, face) for value, face in [(359, "L"), (181, "R")]]
    assert np.degrees(reduced(rows).network.observations.value) == pytest.approx([-1])
