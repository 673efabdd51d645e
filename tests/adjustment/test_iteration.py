import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.stats import chi2

import sparsenet
from sparsenet import AdjustmentError, InputError
from sparsenet.simulate import simulate
from tests.support.networks import ARCSECOND, Survey, random_survey, station


def test_a_linear_network_takes_one_factorization_however_far_off_it_starts():
    near, far = (random_survey(1, ["vector", "height_difference"], rough=rough).adjust() for rough in (0.1, 1e6))
    assert far.summary.iterations == 1
    assert_allclose(far.coordinates["x", "y", "z"], near.coordinates["x", "y", "z"], rtol=0, atol=1e-8)


@pytest.mark.parametrize("seed", range(8))
def test_poor_approximations_converge(seed):
    near, far = (random_survey(seed, ["direction", "distance"], rough=rough).adjust() for rough in (0.1, 60))
    assert_allclose(far.coordinates["x", "y"], near.coordinates["x", "y"], rtol=0, atol=1e-6)


def test_step_control_saves_an_intersection_that_full_steps_throw_away():
    survey = Survey(
        {"A": np.zeros(3), "B": np.array([100.0, 0, 0]), "P": np.array([50.0, 80, 0])}, {"A": "xy", "B": "xy"}
    )
    survey.add("azimuth", "A", "P")
    survey.add("azimuth", "B", "P")
    survey.approximate["P"] = [50, 900, 0]
    assert [station(survey.adjust(), "P")[axis] for axis in "xy"] == pytest.approx([50, 80], abs=1e-6)


def test_convergence_on_the_last_allowed_iteration_is_success_and_failure_names_stations():
    survey = random_survey(2, ["distance", "angle"], rough=0)
    survey.approximate["P4"] = survey.truth["P4"] + 30
    needed = survey.adjust().summary.iterations
    assert survey.adjust(max_iterations=needed).summary.converged
    with pytest.raises(AdjustmentError, match=r"not converged after 1 iteration\. These stations still move: P4 \("):
        survey.adjust(max_iterations=1)


def test_stations_at_one_position_are_named():
    survey = random_survey(3, ["distance"])
    survey.approximate["P3"] = survey.approximate["P2"]
    with pytest.raises(AdjustmentError, match="distance from P2 to P3 cannot be computed"):
        survey.adjust()


@pytest.mark.parametrize("kind", ["triangulation", "traverse", "levelling", "gnss", "mixed"])
def test_a_chained_network_reaches_the_solution_found_from_good_approximations(kind):
    chained, known = (
        sparsenet.adjust(sparsenet.Network.from_tables(**simulate(kind, 400, 1, known=known).tables))
        for known in (None, 400)
    )
    assert chained.summary.undetermined == 0
    assert chi2.ppf(0.001, chained.summary.dof) < chained.summary.vtpv < chi2.ppf(0.999, chained.summary.dof)
    axes = {"levelling": "z", "triangulation": "xy", "traverse": "xy"}.get(kind, "xyz")
    assert_allclose(chained.coordinates[list(axes)], known.coordinates[list(axes)], rtol=0, atol=2e-6)


def test_curvature_and_refraction_follow_the_textbook_formula():
    length, angle, k = 3000.0, np.radians(88.5), 0.13
    row = {"type": "zenith", "from": "A", "to": "B", "value": 88.5, "sd": 1, "length": length}
    network = sparsenet.Network.from_tables([{"id": "A", "z": 100, "fix": "z"}], [row])
    flat = 100 + length / np.tan(angle)
    assert station(sparsenet.adjust(network), "B")["z"] == pytest.approx(flat, abs=1e-6)
    curved = flat + (1 - k) * length**2 / (2 * 6_371_000 * np.sin(angle) ** 2)
    assert station(sparsenet.adjust(network, refraction=k), "B")["z"] == pytest.approx(curved, abs=1e-5)


def test_weights_from_an_instrument_specification():
    points = {"A": np.zeros(3), "B": np.array([300.0, 0, 40]), "C": np.array([0.0, 400, 0])}
    survey = Survey(points, dict.fromkeys(points, "xyz"))
    for kind in ("distance", "slope_distance", "direction", "zenith"):
        survey.add(kind, "A", "B")
    survey.add("angle", "A", "B", backsight="C")
    survey.add("height_difference", "A", "B", length=4000)
    survey.add("distance", "A", "C", sd=0.05)
    tables = survey.tables()
    for row in tables["observations"][:-1]:
        row["sd"] = None
    network = sparsenet.Network.from_tables(**tables)
    with pytest.raises(InputError, match=r"distance from A to B has no standard deviation.*--distance-sd") as error:
        sparsenet.adjust(network)
    assert len(error.value.problems) == 5
    specification = {"distance_sd": 2, "distance_ppm": 3, "direction_sd": 1.5, "zenith_sd": 2, "levelling_sd": 0.7}
    sd = sparsenet.adjust(network, centring_sd=1, height_sd=2, **specification).residuals["sd"]
    slope = np.hypot(300, 40)
    sine, cosine = 40 / slope, 300 / slope
    expected = [
        np.sqrt((2e-3 + 3e-6 * 300) ** 2 + 2e-6),
        np.sqrt((2e-3 + 3e-6 * slope) ** 2 + 2e-6 * cosine**2 + 8e-6 * sine**2),
        np.hypot(1.5, np.sqrt(2e-6) / 300 / ARCSECOND),
        np.hypot(2, np.sqrt(2e-6 * sine**2 + 8e-6 * cosine**2) / slope / ARCSECOND),
        np.hypot(1.5 * np.sqrt(2), 1e-3 * np.sqrt(1 / 300**2 + 1 / 400**2 + (500 / 300 / 400) ** 2) / ARCSECOND),
        0.7e-3 * 2,
        0.05,
    ]
    assert_allclose(sd, expected, rtol=1e-9)


def test_extra_unknowns_recover_a_scale_a_bias_and_refraction():
    survey = random_survey(4, ["distance", "azimuth", "zenith", "height_difference"], correlated=False)
    for row in survey.rows:
        level = np.linalg.norm((survey.truth[row["to"]] - survey.truth[row["from"]])[:2])
        shifts = {"distance": 50e-6 * level, "azimuth": 20 * ARCSECOND, "zenith": (1 - 0.5) * level / 2 / 6_371_000}
        row["value"] += shifts.get(row["type"], 0)
    parameters = survey.adjust(estimate=["scale", "azimuth_bias:azimuth", "refraction"], sigma="apriori").parameters
    assert parameters["type"].to_list() == ["scale", "azimuth_bias", "refraction"]
    errors = (parameters["value"].to_numpy() * [1, 3600, 1] - [50, 20, 0.5]) / parameters["sd"].to_numpy()
    assert np.abs(errors).max() < 3
    assert (parameters["sd"].to_numpy() < [5, 2, 0.1]).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"confidence": 95}, "--confidence must be between 0 and 1"),
        ({"model": "flat"}, "--model must be one of"),
        ({"rejcet": True}, "Did you mean reject"),
        ({"max_rejections": 2}, "needs --reject"),
        ({"solver": "lu"}, "superlu"),
        ({"estimate": "refraction"}, "no observations to which it applies"),
        ({"geoid": "any.gtx"}, "x, y, z must be geocentric"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(InputError, match=message):
        random_survey(1, ["distance"]).adjust(**options)


def test_rough_observed_coordinates_start_only_what_the_chain_cannot_reach():
    survey = random_survey(5, ["direction", "distance"], correlated=False, rough=0)
    survey.truth["Q"] = np.array([5.0, 6, 0])
    for name in ("P3", "P4", "Q"):
        survey.add("x", name, sd=500, error=400)
        survey.add("y", name, sd=500, error=-300)
    expected = survey.adjust()
    survey.approximate |= {name: [None] * 3 for name in survey.truth if name not in survey.fix}
    result = survey.adjust()
    assert result.summary.iterations <= 3
    assert_allclose(result.coordinates["x", "y"], expected.coordinates["x", "y"], rtol=0, atol=1e-6)
