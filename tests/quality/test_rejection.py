import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import sparsenet
from sparsenet.simulate import simulate
from tests.support.blunders import rejected_records, with_gross_errors
from tests.support.dense import dense_adjustment
from tests.support.networks import ARCSECOND, Survey, random_survey


def adjust(tables, **options):
    return sparsenet.adjust(sparsenet.Network.from_tables(**tables), **options)


@pytest.mark.parametrize("test", ["w", "tau"])
def test_300_errors_among_10000_gnss_stations(test):
    tables, spoiled, _ = with_gross_errors("gnss", 10_000, 300, 1)
    result = adjust(tables, reject=True, test=test)
    rejected = rejected_records(result)
    assert len(rejected & spoiled) >= 294
    assert len(rejected - spoiled) <= 6
    assert result.summary.rejected == len(rejected) == result.rejections.height
    assert (result.residuals["status"] == "rejected").sum() == 3 * len(rejected)
    assert result.rejections["round"].max() <= 10


def test_errors_in_a_triangulation():
    tables, spoiled, detectable = with_gross_errors("triangulation", 1500, 45, 2)
    result = adjust(tables, reject=True)
    assert len(rejected_records(result) & detectable) >= 0.95 * len(detectable)
    assert len(rejected_records(result) - spoiled) <= 2
    assert result.summary.undetermined == 0


def test_errors_in_levelling_lines_are_found_or_named_as_indistinguishable():
    tables, spoiled, detectable = with_gross_errors("levelling", 5000, 15, 3)
    result = adjust(tables, reject=True)
    first = result.residuals["line"][0]
    named = result.rejections["indistinguishable_from"].str.extract_all(r"\d+").explode().drop_nulls().cast(int) - first
    assert detectable <= rejected_records(result) | set(named)
    assert result.summary.rejected <= len(spoiled)
    assert result.summary.undetermined == result.summary.floating == 0


@pytest.mark.parametrize("kind", ["gnss", "triangulation", "levelling"])
def test_a_clean_network_loses_almost_nothing(kind):
    assert adjust(simulate(kind, 3000, 4, known=3000).tables, reject=True).summary.rejected <= 1


def test_a_member_of_a_block_goes_alone_with_its_statistic_and_size():
    survey = random_survey(5, ["distance", "angle"])
    bad = max(max(pair) for pair in survey.correlations)
    survey.rows[bad]["value"] += 60 * ARCSECOND
    before, result = survey.adjust(), survey.adjust(reject=True)
    assert before.summary.rejected == 0 and rejected_records(result) == {bad}
    dense = dense_adjustment(survey)
    tested = dense.weights @ dense.residual_cofactors @ dense.weights
    rejection = result.rejections.row(0, named=True)
    assert (rejection["round"], rejection["unit"]) == (1, "arcsec")
    assert rejection["statistic"] == pytest.approx(abs(before.residuals["w"][bad]))
    estimate = -(dense.weights @ dense.residuals)[bad] / tested[bad, bad] / ARCSECOND
    assert rejection["estimated_error"] == pytest.approx(estimate, rel=1e-3)
    survey.rows[bad]["ignore"] = True
    assert result.summary.vtpv == pytest.approx(dense_adjustment(survey).vtpv)
    assert result.residuals["residual"][bad] == pytest.approx(-60, abs=12)


def test_a_vector_is_tested_whole():
    survey = random_survey(6, ["vector"])
    survey.rows[31]["value"] += 0.1
    dense, result = dense_adjustment(survey), survey.adjust(reject=True)
    weighted = (dense.weights @ dense.residuals)[30:33]
    tested = (dense.weights @ dense.residual_cofactors @ dense.weights)[30:33, 30:33]
    assert result.residuals["status"][30:33].to_list() == ["rejected"] * 3 and result.summary.rejected == 1
    assert result.rejections["statistic"][0] ** 2 == pytest.approx(weighted @ np.linalg.solve(tested, weighted))


def test_the_worst_go_first_under_a_limit():
    survey = random_survey(7, ["height_difference"], 9, correlated=False)
    for row, error in [(15, 0.1), (26, 0.9), (33, 0.4)]:
        survey.rows[row]["value"] += error
    assert rejected_records(survey.adjust(reject=True)) == {15, 26, 33}
    limited = survey.adjust(reject=True, max_rejections=2)
    assert rejected_records(limited) == {26, 33}
    assert any("--max-rejections was reached" in warning for warning in limited.summary.warnings)
    assert survey.adjust(reject=True, max_rejections=0).summary.rejected == 0


def test_sections_of_one_line_cannot_be_told_apart_and_only_one_goes():
    survey = Survey({name: np.array([0, 0, float(at)]) for at, name in enumerate("ABCDEF")}, {"A": "z", "F": "z"})
    for start, end in zip("ABCDE", "BCDEF", strict=True):
        survey.add("height_difference", start, end, error=0.5 * (start == "C"))
    result = survey.adjust(reject=True)
    assert (result.summary.rejected, result.summary.undetermined) == (1, 0)
    assert result.rejections["indistinguishable_from"][0].count("line") == 4
    assert any("cannot be told apart" in warning for warning in result.summary.warnings)


def test_one_huge_error_that_fails_nearly_everything_costs_one_observation():
    tables = simulate("gnss", 300, 8, known=300).tables
    tables["vectors"] = tables["vectors"].with_columns(pl.col("dx") + 1e5 * (pl.int_range(pl.len()) == 400))
    assert (adjust(tables).residuals["w"].abs() > 3.3).mean() > 0.5
    result = adjust(tables, reject=True)
    assert rejected_records(result) == {400}
    assert not any("weights look wrong" in warning for warning in result.summary.warnings)


def test_rejection_stops_at_a_tenth_when_the_weights_are_wrong():
    tables = simulate("gnss", 300, 9, known=300).tables
    tables["vectors"] = tables["vectors"].with_columns(pl.col("^c..$") / 100)
    result = adjust(tables, reject=True)
    assert result.summary.rejected == -(-tables["vectors"].height // 10)
    assert any("weights look wrong" in warning for warning in result.summary.warnings)
    assert adjust(tables, reject=True, test="tau").summary.rejected <= 1
    assert adjust(tables, reject=True, rescale=True).summary.rejected <= 1


@pytest.mark.parametrize("seed", range(4))
def test_a_direction_turned_half_round_is_rejected(seed):
    survey = random_survey(seed, ["direction", "distance"], correlated=False)
    survey.rows[9]["value"] += np.pi
    result = survey.adjust(reject=True)
    survey.rows[9]["ignore"] = True
    assert rejected_records(result) == {9}
    assert_allclose(result.coordinates["x", "y"], survey.adjust().coordinates["x", "y"], rtol=0, atol=1e-6)


@pytest.mark.parametrize("turn", [np.pi / 2, np.pi])
def test_a_wild_direction_does_not_drag_a_resection_away(turn):
    survey = random_survey(11, ["direction", "distance"], correlated=False, rough=0.05)
    survey.truth["X"] = np.array([650.0, -400, 0])
    for at in range(6):
        survey.add("direction", "X", f"P{at}", error=turn * (at == 1))
    result = survey.adjust(reject=True)
    assert rejected_records(result) == {len(survey.rows) - 5}
    assert result.coordinates["x", "y"].row(-1) == pytest.approx((650, -400), abs=0.05)


def test_a_good_observation_set_aside_for_a_poor_approximation_returns():
    survey = random_survey(12, ["direction", "distance"], correlated=False, rough=0)
    survey.truth["X"] = survey.truth["P3"] + [3, 0, 0]
    survey.approximate["X"] = survey.truth["X"] + [0, 0.4, 0]
    for at in range(7):
        survey.add("azimuth", "X", f"P{at}")
    assert survey.adjust(reject=True).summary.rejected == 0


def test_a_limit_goes_to_the_worst_even_when_they_share_a_station():
    survey = random_survey(13, ["height_difference"], 16, correlated=False)
    for row, error in [(30, 5), (31, 4), (119, 2)]:
        survey.rows[row] |= {"value": survey.rows[row]["value"] + error, "sd": 0.002}
    assert rejected_records(survey.adjust(reject=True, max_rejections=2)) == {30, 31}


@pytest.mark.parametrize("reweighing", ["rescale", "variance_components"])
def test_a_small_clean_network_with_hopeful_weights_loses_nothing_when_they_are_estimated(reweighing):
    survey = random_survey(14, ["height_difference"], 6, correlated=False)
    for row in survey.rows:
        row["sd"] /= 10
    assert survey.adjust(reject=True).summary.rejected > 2
    assert survey.adjust(reject=True, **{reweighing: True}).summary.rejected == 0


def test_wrong_control_is_named():
    survey = random_survey(15, ["vector"], 9, dict.fromkeys(["P0", "P1", "P2", "P3"], "xyz"))
    survey.approximate["P2"] = survey.truth["P2"] + [0.3, 0, 0.4]
    warnings = [warning for warning in survey.adjust(reject=True).summary.warnings if "fixed station" in warning]
    assert len(warnings) == 2 and all("fixed station P2 " in warning for warning in warnings)
    assert float(warnings[0].split("about ")[1].split()[0]) == pytest.approx(0.5, abs=0.01)
