"""Warnings for probable mistakes, in a small network and among thousands of stations."""

import numpy as np
import polars as pl
import pytest

import sparsenet
from sparsenet.simulate import simulate
from tests.support.networks import Survey, random_survey

SIZES = pytest.mark.parametrize("size", [30, 3000])


def gnss(size):
    return simulate("gnss", size, 5, known=size).tables


def warnings(tables, words, **options):
    result = sparsenet.adjust(sparsenet.Network.from_tables(**tables), **options)
    return [warning for warning in result.summary.warnings if words in warning]


def well_tied(tables):
    """A free station with six vectors, and their rows."""
    vectors = tables["vectors"].with_row_index()
    counts = pl.concat([vectors["from"], vectors["to"]]).value_counts().filter(count=6)["from"]
    name = counts.filter(~counts.is_in(tables["stations"].drop_nulls("fix")["id"].to_list())).min()
    return name, vectors.filter((pl.col("from") == name) | (pl.col("to") == name))["index"].to_list()


@SIZES
def test_a_clean_network_has_no_warnings(size):
    assert warnings(gnss(size), "") == []


@SIZES
def test_an_unchecked_observation(size):
    tables = gnss(size)
    tables["vectors"] = pl.concat(
        [tables["vectors"], tables["vectors"][0].with_columns(to=pl.lit("SPUR"), dx=5.0)], how="vertical_relaxed"
    )
    (warning,) = warnings(tables, "Nothing checks")
    assert warning.count("vector from") == 1 and "to SPUR" in warning


@SIZES
def test_a_repeated_record(size):
    tables = gnss(size)
    repeated = tables["vectors"][7]
    tables["vectors"] = pl.concat([tables["vectors"], repeated])
    (warning,) = warnings(tables, "Repeated")
    assert warning.count("repeats") == 1 and f"from {repeated['from'][0]} to {repeated['to'][0]}" in warning


@SIZES
def test_two_names_at_one_position(size):
    tables = gnss(size)
    name, rows = well_tied(tables)
    renamed = pl.int_range(pl.len()).is_in(rows[:3])
    tables["vectors"] = tables["vectors"].with_columns(
        pl.when(renamed & (pl.col(end) == name)).then(pl.lit("TWIN")).otherwise(end).alias(end)
        for end in ("from", "to")
    )
    (warning,) = warnings(tables, "same position")
    assert warning.endswith(f": {name} = TWIN.")


@SIZES
@pytest.mark.parametrize(("count", "reject"), [(3, False), (2, True), (1, False)])
def test_one_name_for_two_marks_but_not_one_gross_error(size, count, reject):
    tables = gnss(size)
    name, rows = well_tied(tables)
    shift = pl.int_range(pl.len()).is_in(rows[:count]) * pl.when(pl.col("to") == name).then(1).otherwise(-1)
    tables["vectors"] = tables["vectors"].with_columns(pl.col("dx") + 1.2 * shift, pl.col("dz") - 1.6 * shift)
    found = warnings(tables, "two marks", reject=reject)
    assert len(found) == (count > 1)
    for warning in found:
        assert warning.startswith(f"Station {name} ")
        assert float(warning.split("about ")[1].split()[0]) == pytest.approx(2, abs=0.06)


def test_two_marks_in_a_terrestrial_network():
    survey = random_survey(1, ["distance", "azimuth"], 9, correlated=False)
    moved = Survey(survey.truth | {"P8": survey.truth["P8"] + [0.3, 0.4, 0]}, {})
    for row in survey.rows:
        if row["to"] == "P8" and row["from"] < "P3":
            row["value"] = moved.add(row["type"], row["from"], "P8")["value"]
    (warning,) = warnings(survey.tables(), "two marks")
    assert warning.startswith("Station P8 seems to be two marks about 0.") and warning.count("line") == 6


@SIZES
def test_a_large_misclosure(size):
    tables = gnss(size)
    tables["vectors"] = tables["vectors"].with_columns(pl.col("dy") + 1000.0 * (pl.int_range(pl.len()) == 11))
    (warning,) = warnings(tables, "Large misclosures")
    assert warning.count("vector from") == 1 and f"from {tables['vectors']['from'][11]} to" in warning


def test_a_station_that_is_barely_determined():
    survey = Survey(
        {"A": np.zeros(3), "B": np.array([200.0, 0, 0]), "P": np.array([100, 0.1, 0])}, {"A": "xy", "B": "xy"}
    )
    survey.add("distance", "A", "P", sd=0.05)
    survey.add("distance", "B", "P", sd=0.05)
    assert warnings(survey.tables(), "Barely determined")[0].endswith(": P.")


def test_one_error_in_a_traverse_is_not_taken_for_two_marks():
    points = {f"T{at}": np.array([200.0 * at, 80 * np.sin(2.0 * at), 0]) for at in range(10)}
    survey = Survey(points, dict.fromkeys(["T0", "T1", "T8", "T9"], "xy"))
    for at in range(1, 9):
        survey.add("direction", f"T{at}", f"T{at - 1}")
        survey.add("direction", f"T{at}", f"T{at + 1}", error=0.002 * (at == 4))
        survey.add("distance", f"T{at}", f"T{at + 1}")
    assert warnings(survey.tables(), "two marks") == []


def test_a_difference_copied_in_reverse():
    survey = random_survey(2, ["height_difference"], correlated=False)
    row = survey.rows[8]
    survey.rows.append(row | {"from": row["to"], "to": row["from"], "value": -row["value"]})
    assert len(warnings(survey.tables(), "Repeated")) == 1
