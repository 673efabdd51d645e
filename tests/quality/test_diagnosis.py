"""Each kind of fault, in a small network and hidden among thousands of stations."""

from functools import cache

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import sparsenet
from sparsenet import AdjustmentError
from sparsenet.simulate import simulate
from tests.support.networks import SOLVERS, Survey, having, random_survey, station

RESULTS = ["x", "y", "sd_x", "sd_y"]


@cache
def host(size, free):
    tables = simulate("triangulation", size, 3, known=size).tables
    if free:
        tables["stations"] = tables["stations"].drop("fix")
    return tables, sparsenet.adjust(sparsenet.Network.from_tables(**tables))


def faults(result, turn):
    """Surveys to attach to a host, with the stations that each must lose and a word of the reason."""
    points = result.coordinates.filter(status="adjusted")
    a, b, c, d, e, f = points["id"][:6]
    xy = {row["id"]: np.array([row["x"], row["y"], 0]) for row in points.head(6).iter_rows(named=True)}
    along, across = (400 * np.array([np.cos(angle), np.sin(angle), 0]) for angle in (turn, turn + 1.3))
    surveys = {}

    def survey(name, reason, **new):
        surveys[name] = (Survey(xy | new, {}), set(new), reason)
        return surveys[name][0]

    survey("one distance", f"swing about {a}", Q1=xy[a] + along).add("distance", a, "Q1")
    survey("unobserved", "nothing observes", Q2=xy[a] + across)
    collinear = survey("collinear", "degenerate", Q3=0.3 * xy[b] + 0.7 * xy[c])
    collinear.add("distance", b, "Q3")
    collinear.add("distance", c, "Q3")
    collinear.approximate["Q3"] = collinear.truth["Q3"] + along / 1000
    flap = survey("flap", f"swing about {d}", F1=xy[d] + along, F2=xy[d] + across, F3=xy[d] + along + across)
    for start, end in [(d, "F1"), (d, "F2"), (d, "F3"), ("F1", "F2"), ("F1", "F3"), ("F2", "F3")]:
        flap.add("distance", start, end)
    linkage = survey("linkage", "too few", L1=xy[e] + along, L2=xy[f] + across)
    for start, end in [(e, "L1"), ("L1", "L2"), ("L2", f)]:
        linkage.add("distance", start, end)
    resection = survey("two directions", "too few", R=xy[a] - along)
    resection.add("direction", "R", a)
    resection.add("direction", "R", b)
    return surveys


def joined(tables, surveys, new):
    extra = [survey.tables() for survey in surveys]
    stations = [row for part in extra for row in part["stations"] if row["id"] in new]
    observations = [row | {"id": None} for part in extra for row in part.get("observations", [])]
    added = {"stations": pl.DataFrame(stations).select("id", "x", "y"), "observations": pl.DataFrame(observations)}
    return sparsenet.Network.from_tables(
        **{name: pl.concat([table, added[name]], how="diagonal_relaxed") for name, table in tables.items()}
    )


def assert_as_if_absent(result, clean):
    assert result.summary.dof == clean.summary.dof
    assert result.summary.vtpv == pytest.approx(clean.summary.vtpv, rel=1e-7)
    assert_allclose(
        result.coordinates[RESULTS][: len(clean.coordinates)], clean.coordinates[RESULTS], rtol=0, atol=2e-6
    )
    assert (result.residuals["status"][len(clean.residuals) :] == "unusable").all()


@pytest.mark.parametrize(
    ("size", "free", "turn"), [(12, False, 0), (12, False, 0.7), (12, True, 0), (3000, False, 0.7)]
)
@pytest.mark.parametrize("fault", ["one distance", "unobserved", "collinear", "flap", "linkage", "two directions"])
def test_one_fault(fault, size, free, turn):
    tables, clean = host(size, free)
    survey, lost, reason = faults(clean, turn)[fault]
    network = joined(tables, [survey], lost)
    result = sparsenet.adjust(network)
    assert having(result, "undetermined") == lost
    assert_as_if_absent(result, clean)
    for name in lost:
        assert reason in station(result, name)["reason"]
        assert station(result, name)["x"] is None
        assert any(name in warning and reason in warning for warning in result.summary.warnings)
    if size < 100:
        with pytest.raises(AdjustmentError, match=min(lost)):
            sparsenet.adjust(network, strict=True)


@pytest.mark.parametrize(("size", "free", "solver"), [(12, True, SOLVERS[-1]), (3000, False, None), (3000, True, None)])
def test_all_faults_in_one_run(size, free, solver):
    tables, clean = host(size, free)
    surveys, lost, _ = zip(*faults(clean, 0.4).values(), strict=True)
    result = sparsenet.adjust(joined(tables, surveys, set.union(*lost)), solver=solver)
    assert having(result, "undetermined") == set.union(*lost)
    assert_as_if_absent(result, clean)


def test_a_flap_of_hundreds_of_stations():
    tables, clean = host(3000, False)
    flap = simulate("triangulation", 300, 9, known=300).tables
    hinge, own = clean.coordinates.row(77, named=True), flap["stations"].row(0, named=True)
    rename = {name: f"F{name}" for name in flap["stations"]["id"]} | {own["id"]: hinge["id"]}
    stations = flap["stations"][1:].select(
        pl.col("id").replace(rename), *(pl.col(axis) + hinge[axis] - own[axis] for axis in "xy")
    )
    observations = flap["observations"].filter(pl.col("type") != "azimuth")
    observations = observations.with_columns(pl.col("from", "to").replace(rename), set=pl.lit("flap"))
    result = sparsenet.adjust(
        sparsenet.Network.from_tables(
            pl.concat([tables["stations"], stations], how="diagonal_relaxed"),
            pl.concat([tables["observations"], observations], how="diagonal_relaxed"),
        )
    )
    assert having(result, "undetermined") == set(stations["id"])
    assert_as_if_absent(result, clean)


@pytest.mark.parametrize("size", [12, 3000])
@pytest.mark.parametrize("placed", [True, False])
def test_a_rigid_part_with_no_control_floats(size, placed):
    tables, clean = host(size, False)
    island = random_survey(1, ["distance", "direction"], 4, {}, correlated=False)
    alone = island.adjust(sigma="apriori")
    if not placed:
        island.approximate = dict.fromkeys(island.truth, [None] * 3)
    network = joined(tables, [island], set(island.truth))
    result = sparsenet.adjust(network, sigma="apriori")
    assert having(result, "floating") == set(island.truth)
    assert result.summary.datum_defect == 3
    assert result.summary.vtpv == pytest.approx(clean.summary.vtpv + alone.summary.vtpv)
    assert_allclose(result.coordinates["ellipse_a"][-4:], alone.coordinates["ellipse_a"], rtol=1e-5)
    assert_allclose(result.coordinates["x", "y"][:-4], clean.coordinates["x", "y"], rtol=0, atol=2e-6)
    with pytest.raises(AdjustmentError, match=r"P0, P1, P2 and P3.*floating"):
        sparsenet.adjust(network, strict=True)


def test_a_network_that_is_free_as_a_whole_is_no_fault():
    result = random_survey(2, ["distance", "height_difference"], fix={"P0": "z"}).adjust(strict=True)
    assert (result.summary.datum_defect, result.summary.warnings) == (3, [])


def test_a_station_keeps_its_height_when_its_position_is_lost():
    survey = random_survey(3, ["distance", "height_difference"], correlated=False)
    survey.truth["Q"] = np.array([10.0, 20, 30])
    survey.add("distance", "P0", "Q")
    survey.add("height_difference", "P0", "Q")
    row = station(survey.adjust(), "Q")
    assert (row["status"], row["x"], row["z"]) == ("undetermined", None, pytest.approx(30))
    assert row["reason"].startswith("position: one distance")


def test_a_station_that_the_chain_cannot_reach():
    survey = random_survey(4, ["distance", "direction"], correlated=False)
    clean = survey.adjust()
    survey.truth["Q"], survey.approximate["Q"] = np.array([10.0, 20, 30]), [None] * 3
    survey.add("direction", "P2", "Q")
    result = survey.adjust()
    assert having(result, "undetermined") == {"Q"}
    assert_as_if_absent(result, clean)


def test_a_station_on_one_distance_from_otherwise_idle_control():
    survey = random_survey(5, ["distance"], correlated=False)
    survey.truth |= {"C": np.zeros(3), "Q": np.array([10.0, 20, 0])}
    survey.fix["C"] = "xy"
    survey.add("distance", "C", "Q")
    assert having(survey.adjust(), "undetermined") == {"Q"}


def test_a_network_with_nothing_left_names_its_stations():
    survey = Survey({"A": np.zeros(3), "B": np.array([9.0, 0, 0]), "P": np.array([4.0, 0, 0])}, {"A": "xy", "B": "xy"})
    survey.add("distance", "A", "P")
    survey.add("distance", "B", "P")
    with pytest.raises(AdjustmentError, match=r"Station P cannot be located: the geometry of its 2 distances"):
        survey.adjust()


def test_weights_too_far_apart_name_a_station():
    survey = Survey({name: np.array([0, 0, float(at)]) for at, name in enumerate("ABC")}, {"A": "z"})
    survey.add("height_difference", "A", "B", sd=1e3)
    survey.add("height_difference", "B", "C", sd=1e-9)
    with pytest.raises(AdjustmentError, match=r"around station [BC]"):
        survey.adjust()
    survey.rows[0]["sd"], survey.rows[1]["sd"] = 1.0, 1e-5
    assert station(survey.adjust(), "C")["sd_z"] == pytest.approx(1, rel=1e-5)


def test_a_station_on_distances_that_do_not_meet_is_given_up():
    survey = random_survey(6, ["distance", "direction"], correlated=False)
    clean = survey.adjust()
    survey.truth["Q"] = (survey.truth["P2"] + survey.truth["P3"]) / 2 + 200
    survey.add("distance", "P2", "Q")["value"] /= 10
    survey.add("distance", "P3", "Q")["value"] /= 10
    result = survey.adjust()
    assert having(result, "undetermined") == {"Q"}
    assert_as_if_absent(result, clean)


def test_heights_that_no_levelling_ties_to_the_control_float():
    survey = random_survey(7, ["distance"], correlated=False)
    survey.add("height_difference", "P3", "P4")
    assert having(survey.adjust(), "floating") == {"P3", "P4"}


def test_an_invented_scale_is_said_and_an_inestimable_one_refused():
    survey = random_survey(8, ["direction", "azimuth"], fix={"P0": "xy"}, correlated=False)
    assert any(warning.startswith("Nothing fixes the scale of") for warning in survey.adjust().summary.warnings)
    survey.add("distance", "P0", "P1")
    with pytest.raises(AdjustmentError, match="nothing else fixes the scale"):
        survey.adjust(estimate="scale")
