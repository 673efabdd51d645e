"""Every figure of the engine against a dense textbook solve, on seeded random networks."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from tests.support.dense import dense_adjustment
from tests.support.networks import ARCSECOND, SOLVERS, random_survey, station

MIXED = ["direction", "slope_distance", "zenith", "height_difference", "vector"]
CASES = {
    "levelling": (["height_difference"], None, 0),
    "vectors": (["vector"], None, 0),
    "plane": (["distance", "angle", "azimuth"], None, 0),
    "mixed": (MIXED, {"P0": "xy", "P1": "z", "P2": "x"}, 0),
    "vertical angles": (["distance", "vertical_angle", "direction"], None, 0),
    "free levelling": (["height_difference"], {}, 1),
    "free vectors": (["vector"], {}, 3),
    "free trilateration": (["distance"], {}, 3),
    "free triangulation": (["direction"], {}, 4),
    "free with azimuths": (["azimuth", "angle"], {}, 3),
    "one fixed station": (["distance", "direction"], {"P0": "xy"}, 1),
    "one fixed, no scale": (["direction"], {"P0": "xy"}, 2),
    "free plane and heights": (["distance", "height_difference"], {}, 4),
    "free in space": (["direction", "slope_distance", "zenith"], {}, 4),
    "heights held, plane free": (["direction", "slope_distance", "zenith"], {"P3": "z"}, 3),
}


def compare(result, dense, survey):
    summary = result.summary
    assert (summary.dof, summary.unknowns) == (dense.dof, len(dense.values))
    assert summary.vtpv == pytest.approx(dense.vtpv, rel=1e-7)
    factor = dense.vtpv / dense.dof
    for at, (name, axis) in enumerate(dense.coordinates):
        assert station(result, name)[axis] == pytest.approx(dense.values[at], abs=2e-7)
        assert station(result, name)[f"sd_{axis}"] == pytest.approx(np.sqrt(factor * dense.cofactors[at, at]), rel=1e-5)
    names = list(survey.truth)
    places = [3 * names.index(name) + "xyz".index(axis) for name, axis in dense.coordinates]
    joint = factor * dense.cofactors[: len(places), : len(places)]
    assert_allclose(result.covariance(names, "xyz")[np.ix_(places, places)], joint, atol=1e-5 * joint.max())

    rows, unit = result.residuals.filter(status="used"), np.where(dense.angular, ARCSECOND, 1.0)
    tested = dense.weights @ dense.residual_cofactors @ dense.weights
    w = dense.weights @ dense.residuals / np.sqrt(np.diag(tested))
    mdb = (stats.norm.ppf(0.9995) + stats.norm.ppf(0.8)) / np.sqrt(np.diag(tested))
    bias = dense.cofactors @ dense.design.T @ dense.weights * mdb
    expected = {
        "residual": dense.residuals / unit,
        "sd_adjusted": np.sqrt(factor * np.maximum(np.diag(dense.adjusted), 0)) / unit,
        "sd_residual": np.sqrt(factor * np.diag(dense.residual_cofactors)) / unit,
        "redundancy": np.diag(dense.residual_cofactors @ dense.weights),
        "w": w,
        "tau": w / np.sqrt(factor),
        "mdb": mdb / unit,
        "external_reliability": np.sqrt(np.maximum(np.diag(bias.T @ dense.normal @ bias), 0)),
    }
    for name, values in expected.items():
        assert_allclose(rows[name], values, rtol=1e-5, atol=1e-5 * np.abs(values).max(), err_msg=name)
    assert rows["redundancy"].sum() == pytest.approx(summary.dof, abs=1e-7)


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("case", CASES)
def test_every_statistic_matches_a_dense_solve(case, solver):
    kinds, fix, defect = CASES[case]
    survey = random_survey(list(CASES).index(case) + 100 * SOLVERS.index(solver), kinds, 6, fix)
    result = survey.adjust(solver=solver)
    assert result.summary.datum_defect == defect
    assert not result.summary.undetermined and not result.summary.floating
    compare(result, dense_adjustment(survey, defect), survey)


def test_slope_distances_alone_leave_six_motions():
    survey = random_survey(3, ["slope_distance"], 7, {}, rough=0.05)
    for row in survey.rows:
        row["value"] += (
            np.linalg.norm(survey.truth[row["to"]] - survey.truth[row["from"]])
            - survey.add(
                "slope_distance", row["from"], row["to"], instrument_height=1.5, target_height=row["target_height"]
            )["value"]
        )
        row["instrument_height"] = row["target_height"] = 0
        survey.rows.pop()
    result = survey.adjust()
    assert result.summary.datum_defect == 6
    compare(result, dense_adjustment(survey, 6), survey)


def test_inner_constraints_on_chosen_stations():
    survey = random_survey(1, ["direction", "distance"], fix={})
    survey.datum = {"P1": "xy", "P4": "xy", "P5": "xy"}
    compare(survey.adjust(), dense_adjustment(survey, 3), survey)


def test_a_free_covariance_is_the_pseudo_inverse():
    survey = random_survey(2, ["distance", "angle"], fix={})
    expected = np.linalg.pinv(dense_adjustment(survey, 3).normal, 1e-9, hermitian=True)
    covariance = survey.adjust(sigma="apriori").covariance(list(survey.truth))
    assert_allclose(covariance, expected, atol=1e-6 * expected.max())


def test_weighted_control_is_an_observation():
    survey = random_survey(4, ["distance", "height_difference"], fix={}, correlated=False)
    for name in ("P0", "P3", "P5"):
        for axis in "xyz":
            survey.add(axis, name, sd=0.01, error=0.004 * (ord(axis) - ord(name[1])) % 0.011)
    survey.correlations[len(survey.rows) - 4, len(survey.rows) - 1] = 0.5
    result = survey.adjust()
    assert result.summary.datum_defect == 0
    compare(result, dense_adjustment(survey), survey)


def test_an_ignored_member_of_a_block_drops_its_row_and_column_and_keeps_a_residual():
    survey = random_survey(5, ["distance", "angle"])
    ignored = next(iter(survey.correlations))[0]
    survey.rows[ignored] |= {"ignore": True, "value": survey.rows[ignored]["value"] + 1e-3}
    result = survey.adjust()
    compare(result, dense_adjustment(survey), survey)
    row = result.residuals.row(ignored, named=True)
    assert row["status"] == "ignored" and row["residual"] is not None and row["w"] is None


def test_a_block_of_any_size():
    survey = random_survey(6, ["distance", "angle", "height_difference"], correlated=False)
    survey.correlations = {(at, at + 1): 0.4 for at in range(len(survey.rows) - 1)}
    assert len(survey.rows) > 60
    compare(survey.adjust(), dense_adjustment(survey), survey)


def test_orientations_have_their_dense_values_and_precision():
    survey = random_survey(7, ["direction", "distance"])
    dense, parameters = dense_adjustment(survey), survey.adjust(sigma="apriori").parameters
    assert parameters["station"].to_list() == dense.sets
    assert_allclose(parameters["value"], np.degrees(dense.values[-7:]) % 360, atol=1e-8)
    assert_allclose(parameters["sd"], np.sqrt(np.diag(dense.cofactors)[-7:]) / ARCSECOND, rtol=1e-5)


def test_pseudoranges_give_a_clock_and_dop():
    survey = random_survey(8, [], 7, {f"P{at}": "xyz" for at in range(1, 7)}, correlated=False)
    rng = np.random.default_rng(8)
    for at in range(1, 7):
        survey.truth[f"P{at}"] = survey.approximate[f"P{at}"] = (rng.normal(size=3) + np.array([0, 0, 1])) * 1e4
        survey.add("pseudorange", "P0", f"P{at}", 1.0, 3000 + rng.normal())
    dense, result = dense_adjustment(survey), survey.adjust()
    assert result.parameters.row(0, named=True)["value"] == pytest.approx(dense.values[-1], abs=1e-5)
    variances = np.diag(np.linalg.inv(dense.design.T @ dense.design))
    for name, axes in {"gdop": [0, 1, 2, 3], "pdop": [0, 1, 2], "hdop": [0, 1], "vdop": [2], "tdop": [3]}.items():
        assert result.summary.dop[0][name] == pytest.approx(np.sqrt(variances[axes].sum()), rel=1e-6)


def test_ellipses_and_confidence_regions():
    survey = random_survey(9, MIXED)
    for sigma in ("apriori", "aposteriori"):
        result = survey.adjust(sigma=sigma, confidence=0.9)
        dof, row, block = result.summary.dof, station(result, "P4"), result.covariance(["P4"])
        variances, axes = np.linalg.eigh(block[:2, :2])
        assert_allclose([row["ellipse_b"], row["ellipse_a"]], np.sqrt(variances), rtol=1e-9)
        assert row["ellipse_azimuth"] == pytest.approx(np.degrees(np.arctan2(*axes[:, 1])) % 180, abs=1e-5)
        plane = stats.chi2.ppf(0.9, 2) if sigma == "apriori" else 2 * stats.f.ppf(0.9, 2, dof)
        line = stats.norm.ppf(0.95) if sigma == "apriori" else stats.t.ppf(0.95, dof)
        assert row["confidence_a"] == pytest.approx(np.sqrt(plane) * row["ellipse_a"])
        assert row["confidence_height"] == pytest.approx(line * row["sd_z"])


def test_global_tests_and_group_statistics():
    survey = random_survey(10, ["distance", "angle"])
    dense, summary = dense_adjustment(survey), survey.adjust().summary
    test, dof = summary.global_test, summary.dof
    assert test["one_sided"]["upper"] == pytest.approx(stats.chi2.ppf(0.95, dof))
    assert [test["two_sided"][side] for side in ("lower", "upper")] == pytest.approx(
        stats.chi2.ppf([0.025, 0.975], dof)
    )
    assert test["fisher"]["upper"] == pytest.approx(stats.f.ppf(0.975, dof, 1e9), rel=1e-5)
    assert test["one_sided"]["passed"] == (dense.vtpv < stats.chi2.ppf(0.95, dof))
    weighted = dense.weights @ dense.residuals
    w = weighted / np.sqrt(np.diag(dense.weights @ dense.residual_cofactors @ dense.weights))
    group = summary.groups["angle"]
    assert group["count"] == 21
    assert group["vtpv"] == pytest.approx((dense.residuals * weighted)[dense.angular].sum())
    assert group["redundancy"] == pytest.approx(np.diag(dense.residual_cofactors @ dense.weights)[dense.angular].sum())
    assert group["bias_test"]["t"] == pytest.approx(stats.ttest_1samp(w[dense.angular], 0).statistic, rel=1e-5)


def test_derived_quantities_follow_from_the_dense_covariance():
    from tests.support.networks import measure

    survey = random_survey(11, MIXED)
    result = survey.adjust()
    derived, covariance = result.between([("P2", "P5")]).row(0, named=True), result.covariance(["P2", "P5"])
    ends = result.coordinates[[2, 5]].select("x", "y", "z").to_numpy().ravel()
    for kind in ("distance", "slope_distance", "azimuth", "height_difference"):

        def value(at, kind=kind):
            return measure({"type": kind, "from": 0, "to": 1}, at.reshape(2, 3))

        gradient = np.array([value(ends + step) - value(ends - step) for step in 1e-3 * np.eye(6)]) / 2e-3
        sd = np.sqrt(gradient @ covariance @ gradient)
        expected = (np.degrees(value(ends)) % 360, sd / ARCSECOND) if kind == "azimuth" else (value(ends), sd)
        assert (derived[kind], derived[f"sd_{kind}"]) == pytest.approx(expected, rel=1e-6)
    difference = np.hstack([-np.eye(3), np.eye(3)])[:2]
    axes = np.sqrt(np.linalg.eigvalsh(difference @ covariance @ difference.T))
    assert (derived["ellipse_b"], derived["ellipse_a"]) == pytest.approx(axes)
