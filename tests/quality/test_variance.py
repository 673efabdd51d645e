import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import sparsenet
from sparsenet.simulate import simulate
from tests.support.blunders import rejected_records, with_gross_errors
from tests.support.dense import dense_adjustment
from tests.support.networks import random_survey


def misweighted(tables):
    """Two groups whose true variances are 9 and 0.5 times the stated ones."""
    old = pl.int_range(pl.len()) % 2 == 0
    vectors = tables["vectors"].with_columns(
        pl.col("^c..$") / pl.when(old).then(9).otherwise(0.5),
        group=pl.when(old).then(pl.lit("old")).otherwise(pl.lit("new")),
    )
    return sparsenet.Network.from_tables(**tables | {"vectors": vectors})


def test_factors_of_9_and_a_half_come_back():
    summary = sparsenet.adjust(
        misweighted(simulate("gnss", 5000, 1, known=5000).tables), variance_components=True
    ).summary
    for name, truth in [("old", 9), ("new", 0.5)]:
        group = summary.groups[name]
        assert group["variance_factor"] == pytest.approx(truth, rel=0.06)
        assert abs(group["variance_factor"] - truth) < 4 * group["variance_factor_sd"] < 0.1 * truth
    assert summary.variance_factor == pytest.approx(1, abs=1e-3)


def test_together_with_rejection():
    tables, spoiled, _ = with_gross_errors("gnss", 5000, 100, 2)
    result = sparsenet.adjust(misweighted(tables), variance_components=True, reject=True)
    factors = [result.summary.groups[name]["variance_factor"] for name in ("old", "new")]
    assert factors == pytest.approx([9, 0.5], rel=0.06)
    assert len(rejected_records(result) ^ spoiled) <= 4


def test_the_factors_and_their_precision_agree_with_helmert():
    survey = random_survey(3, ["distance", "angle"], 12, correlated=False)
    groups = survey.adjust(variance_components=True).summary.groups
    for row in survey.rows:
        row["sd"] *= np.sqrt(groups[row["type"]]["variance_factor"])
    dense = dense_adjustment(survey)
    members = np.column_stack([~dense.angular, dense.angular])
    redundancy = dense.residual_cofactors @ dense.weights
    helmert = members.T @ (redundancy * redundancy.T) @ members
    squares = members.T @ (dense.residuals * (dense.weights @ dense.residuals))
    assert_allclose(np.linalg.solve(helmert, squares), 1, atol=1e-3)
    relative = [groups[name]["variance_factor_sd"] / groups[name]["variance_factor"] for name in ("distance", "angle")]
    # The average information differs from Helmert's expected one by sampling.
    assert_allclose(relative, np.sqrt(2 * np.diag(np.linalg.inv(helmert))), rtol=0.1)


def test_rescaling_changes_the_weights_and_not_the_solution():
    survey = random_survey(4, ["distance", "angle"])
    plain, rescaled = survey.adjust(), survey.adjust(rescale=True, sigma="apriori")
    assert rescaled.summary.variance_factor == pytest.approx(1, abs=1e-3)
    assert_allclose(rescaled.coordinates["x", "sd_x"], plain.coordinates["x", "sd_x"], rtol=1e-3)
    assert_allclose(rescaled.residuals["w"], plain.residuals["tau"], rtol=1e-3)
    assert rescaled.summary.groups["angle"]["variance_factor"] == pytest.approx(
        plain.summary.groups["angle"]["variance_factor"]
    )


def test_a_group_with_no_redundancy_is_named():
    survey = random_survey(5, ["distance", "angle"], fix={"P0": "xy"}, correlated=False)
    survey.add("azimuth", "P0", "P1")
    summary = survey.adjust(variance_components=True).summary
    assert summary.groups["azimuth"]["variance_factor"] is None
    assert any("azimuth cannot be estimated" in warning for warning in summary.warnings)


def test_the_t_test_finds_a_bias_and_leaves_direction_sets_alone():
    survey = random_survey(6, ["distance", "direction", "azimuth"], 9, correlated=False)
    assert survey.adjust().summary.groups["distance"]["bias_test"]["passed"]
    for row in survey.rows:
        row["value"] += 0.01 * (row["type"] == "distance")
    groups = survey.adjust().summary.groups
    assert not groups["distance"]["bias_test"]["passed"] and groups["distance"]["bias_test"]["mean_w"] < 0
    assert groups["direction"]["bias_test"] is None
