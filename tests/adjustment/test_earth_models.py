"""Whole adjustments in the three earth models, against a truth made from 3D geometry alone."""

import numpy as np
import polars as pl
import pytest

import sparsenet
from sparsenet.errors import InputError
from tests.support.earth_survey import Survey
from tests.support.geoid_grids import geotiff, gtx, ntv2

MODELS = ("geocentric", "ellipsoid", "grid")
UTM = "EPSG:25829"
each_model = pytest.mark.parametrize("model", MODELS)


def adjust(tables, model, crs=UTM, **options):
    result = sparsenet.adjust(sparsenet.Network.from_tables(**tables), model=model, crs=crs, **options)
    assert result.summary.converged
    return result


def triangulation(**shape):
    """Directions throughout, and one baseline and one azimuth from the origin."""
    survey = Survey(**shape)
    base = [(survey.middle, survey.middle + 1)]
    return survey.directions().distances(base).azimuths(base)


def from_origin(survey):
    return survey.tables({survey.middle: "enu"}, "u", placed=False)


def columns(result, *names):
    return result.coordinates.select(*names).to_numpy()


def assert_agree(result, other):
    assert (result.summary.dof, result.summary.datum_defect) == (other.summary.dof, other.summary.datum_defect)
    assert result.summary.vtpv == pytest.approx(other.summary.vtpv, rel=1e-5)
    assert columns(result, "x", "y", "z") == pytest.approx(columns(other, "x", "y", "z"), abs=2e-4)
    shapes = ("ellipse_a", "ellipse_b", "sd_e", "sd_n")
    assert columns(result, *shapes) == pytest.approx(columns(other, *shapes), rel=1e-3, abs=1e-6, nan_ok=True)


@pytest.mark.parametrize("deflection", [0, 8])
@each_model
def test_an_exact_triangulation_chained_from_its_origin_returns_the_truth(model, deflection):
    survey = triangulation(size=11, deflection=deflection)
    result = adjust(from_origin(survey), model)
    assert survey.errors(result.coordinates).max() < 1e-4
    assert result.summary.vtpv < 1e-4


def test_leaving_out_the_deflections_would_be_noticed():
    survey = triangulation(size=11, deflection=8)
    assert survey.errors(adjust(from_origin(survey) | {"geoid": None}, "ellipsoid").coordinates).max() > 0.1


@pytest.mark.parametrize("deflection", [0, 8])
def test_with_noise_the_models_agree(deflection):
    survey = triangulation(size=11, deflection=deflection, noise=1)
    space, *surfaces = (adjust(from_origin(survey), model) for model in MODELS)
    assert 0.8 < space.summary.variance_factor < 1.2
    for surface in surfaces:
        assert_agree(surface, space)
        turn = columns(surface, "ellipse_azimuth") - columns(space, "ellipse_azimuth")
        assert np.nanmax(np.abs((turn + 90) % 180 - 90)) < 0.01


def test_a_plane_adjustment_of_the_reduced_values_gives_the_same_answer(tmp_path):
    survey = triangulation(size=7, deflection=8, noise=1).distances()
    result = adjust(from_origin(survey), "grid")
    result.write(tmp_path)
    table = pl.read_csv(tmp_path / "reductions.csv", infer_schema_length=None)
    plane = {"slope_distance": "distance", "astronomic_azimuth": "azimuth"}
    observations = table.select(pl.col("type").replace(plane), "from", "to", value="reduced", sd="sd_reduced")
    stations = result.coordinates.select("id", x=pl.col("easting"), y=pl.col("northing")).with_columns(
        fix=pl.when(pl.col("id") == survey.names[survey.middle]).then(pl.lit("xy"))
    )
    flat = sparsenet.adjust(sparsenet.Network.from_tables(stations, observations), model="local")
    assert flat.summary.vtpv == pytest.approx(result.summary.vtpv, rel=1e-4)
    assert columns(flat, "x", "y") == pytest.approx(columns(result, "easting", "northing"), abs=1e-4)
    assert columns(flat, "ellipse_a") == pytest.approx(columns(result, "ellipse_a"), rel=2e-3, nan_ok=True)


@pytest.mark.parametrize(
    ("centre", "crs"),
    [((179.99, -17), "+proj=utm +zone=60 +south"), ((40, 89.93), "+proj=ups"), ((0, -90), "+proj=ups +south")],
)
@each_model
def test_across_180_degrees_and_at_the_poles(model, centre, crs):
    survey = Survey(centre).directions().distances().azimuths([(0, 1)]).zeniths()
    for placed in (True, False):
        result = adjust(survey.tables({0: "enu"}, placed=placed, off=5), model, f"{crs} +ellps=GRS80")
        assert survey.errors(result.coordinates).max() < 1e-4


@pytest.mark.parametrize(
    "crs", ["+proj=merc", "+proj=tmerc +lon_0=179 +axis=wsu +units=us-ft", "+proj=lcc +lat_1=60 +lat_0=60 +lon_0=170"]
)
def test_any_conformal_projection_gives_the_same_answer(crs):
    survey = triangulation(centre=(179.99, 62), noise=1)
    tables = from_origin(survey)
    assert_agree(adjust(tables, "grid", f"{crs} +ellps=GRS80"), adjust(tables, "geocentric", None))


@each_model
def test_a_mixed_network_returns_the_truth(model):
    survey = Survey(deflection=8).directions().distances().zeniths().levelling()
    survey.gnss([(0, 24), (4, 20), (0, 4)])
    for kind, value in zip("xyz", survey.xyz[0], strict=True):
        survey.observe(kind, 0, None, value, 0.005)
    assert survey.errors(adjust(survey.tables({}, off=20), model).coordinates).max() < 1e-4


@pytest.mark.parametrize("model", MODELS[1:])
def test_gnss_networks_agree_with_the_geocentric_model(model):
    tables = Survey(noise=1).gnss().tables({0: "enu"}, off=20)
    surface, space = adjust(tables, model), adjust(tables, "geocentric")
    assert_agree(surface, space)
    assert columns(surface, "sd_u") == pytest.approx(columns(space, "sd_u"), rel=1e-5, nan_ok=True)


@pytest.mark.parametrize("model", MODELS[1:])
def test_heights_apart_owe_nothing_to_distances(model):
    survey = Survey(noise=1).levelling()
    levelled = adjust(survey.tables({0: "enu"}, off=1), model)
    survey.directions().distances().azimuths([(0, 1)])
    both = adjust(survey.tables({0: "enu"}, off=1), model)
    assert columns(both, "h") == pytest.approx(columns(levelled, "h"), abs=1e-6)
    assert np.abs(columns(both, "h").ravel() - survey.position[:, 2]).max() < 0.02


@pytest.mark.parametrize("model", MODELS[1:])
def test_held_heights_stay_and_their_observations_are_named(model):
    survey = triangulation(noise=1).levelling()
    result = adjust(survey.tables({survey.middle: "en"}), model, heights="held")
    assert columns(result, "h").ravel() == pytest.approx(survey.position[:, 2], abs=1e-6)
    assert set(result.residuals.filter(type="height_difference")["status"]) == {"unusable"}
    assert any("height" in warning for warning in result.summary.warnings)


@pytest.mark.parametrize(
    ("observe", "others", "defect"),
    [
        (lambda survey: survey.gnss(), "", 3),
        (lambda survey: survey.directions().distances(), "u", 3),
        (lambda survey: survey.directions(), "u", 4),
        (lambda survey: survey.directions().distances().azimuths([(0, 1)]), "u", 2),
        (lambda survey: survey.directions().distances().levelling(), "", 4),
    ],
)
@each_model
def test_free_networks_fit_as_well_as_minimally_held_ones(model, observe, others, defect):
    survey = observe(Survey(noise=1))
    free = adjust(survey.tables({}, others), model)
    assert free.summary.datum_defect == defect
    pinned = adjust(survey.tables({0: "enu"}, others), model)
    assert free.summary.dof == pinned.summary.dof
    assert free.summary.vtpv == pytest.approx(pinned.summary.vtpv, rel=1e-4)
    assert survey.errors(free.coordinates).max() < 0.2
    assert np.abs((columns(free, "x", "y", "z") - survey.xyz).mean(axis=0)).max() < 1e-3
    assert np.sum(columns(free, "sd_e", "sd_n") ** 2) < np.nansum(columns(pinned, "sd_e", "sd_n") ** 2)


@pytest.mark.parametrize(("centre", "crs"), [((0, -90), "EPSG:3031"), ((0, 62), "EPSG:32632")])
def test_a_free_network_where_grid_north_is_far_from_true_north(centre, crs):
    tables = Survey(centre, noise=1).directions().distances().tables({}, "u", off=0.5)
    assert_agree(adjust(tables, "grid", crs), adjust(tables, "geocentric", crs))


@pytest.mark.parametrize("model", MODELS[1:])
def test_trigonometric_heights_apart_come_close_to_the_joint_solution(model):
    survey = Survey(noise=1, deflection=8).directions().distances().zeniths().azimuths([(0, 1)])
    apart, joint = (adjust(survey.tables({0: "enu"}, off=3), name) for name in (model, "geocentric"))
    assert joint.summary.vtpv < apart.summary.vtpv < 1.01 * joint.summary.vtpv
    assert apart.residuals["redundancy"].sum() == pytest.approx(joint.summary.dof)


@each_model
def test_partial_constraints_hold_their_own_component(model):
    survey = Survey(noise=1).gnss()
    tables = survey.tables({0: "e", 12: "n", 24: "u"}, off=0)
    result, start = adjust(tables, model), adjust(survey.tables({}, "enu"), model)
    assert result.summary.datum_defect == 0
    names = ("easting", "northing", "h") if model == "grid" else ("lon", "lat", "h")
    metres = np.array([1, 1, 1] if model == "grid" else [9e4, 1.1e5, 1])
    moved = np.abs(columns(result, *names) - columns(start, *names))[[0, 12, 24]] * metres
    assert np.diag(moved).max() < 2e-6
    assert moved[~np.eye(3, dtype=bool)].min() > 2e-5
    assert result.summary.vtpv == pytest.approx(adjust(survey.tables({0: "enu"}), model).summary.vtpv, rel=1e-6)


@pytest.mark.parametrize("write", [lambda *grid: ntv2([grid]), gtx, geotiff])
def test_a_geoid_grid_ties_levelling_to_gnss(tmp_path, write):
    def field(lon, lat):
        return 50 + 2 * (lon + 8) - 3 * (lat - 39.5), 0 * lon, 0 * lon

    survey = Survey()
    survey.undulation = field(*np.degrees(survey.position[:, :2]).T)[0]
    tables = survey.levelling().gnss().tables({0: "enu"}, off=300)
    (tmp_path / "geoid").write_bytes(write(39.0, 40.0, -9.0, -7.0, 0.25, field))
    result = adjust(tables, "ellipsoid", geoid=tmp_path / "geoid")
    assert survey.errors(result.coordinates).max() < 1e-4
    orthometric = survey.position[:, 2] - survey.undulation
    assert columns(result, "orthometric_height").ravel() == pytest.approx(orthometric, abs=1e-4)
    (tmp_path / "geoid").write_bytes(write(39.0, 40.0, -8.25, -7.0, 0.25, field))
    with pytest.raises(InputError, match=r"does not cover stations P0\b"):
        adjust(tables, "ellipsoid", geoid=tmp_path / "geoid")


@each_model
def test_extra_unknowns_recover_their_truth(model):
    survey = Survey().directions().zeniths(refraction=0.16).gnss([(0, 24), (4, 20), (0, 4)])
    survey.distances(scale=1 + 12e-6, group="tape").distances(group="edm").azimuths([(0, 1), (7, 8)], 3.0)
    estimate = ["scale:tape", "azimuth_bias", "refraction"]
    result = adjust(survey.tables({0: "enu"}, off=2), model, estimate=estimate)
    found = dict(result.parameters.select("type", "value").iter_rows())
    assert found["scale"] == pytest.approx(12, abs=0.01)
    assert found["azimuth_bias"] * 3600 == pytest.approx(3, abs=0.01)
    assert found["refraction"] == pytest.approx(0.16, abs=0.001)
    assert survey.errors(result.coordinates).max() < 0.002


@pytest.mark.parametrize(
    ("model", "crs", "message"),
    [
        ("geocentric", "EPSG:999999", "EPSG:999999.* is not known"),
        ("grid", None, "needs a projected --crs"),
        ("grid", "EPSG:4258", "needs a projected --crs"),
        ("grid", "EPSG:3035", "not conformal"),
        ("grid", "EPSG:3857", "not conformal"),
        ("grid", "+proj=ortho +lon_0=170 +ellps=GRS80", "not defined at P1"),
    ],
)
def test_a_bad_crs_is_refused(model, crs, message):
    with pytest.raises(InputError, match=message):
        adjust(Survey(size=3).gnss().tables({0: "enu"}), model, crs)


@pytest.mark.parametrize(
    ("station", "frame", "message"),
    [
        ("B,91.5,10,0,", "", "stations.csv, line 3.*latitude"),
        ("B,,,,", "ITRF2041", "vectors.csv, line 2.*ITRF2041"),
    ],
)
def test_bad_records_are_placed(tmp_path, station, frame, message):
    (tmp_path / "stations.csv").write_text(f"id,lat,lon,h,fix\nA,50,10,0,enu\n{station}\n")
    (tmp_path / "vectors.csv").write_text(
        f"from,to,dx,dy,dz,cxx,cxy,cxz,cyy,cyz,czz,frame\nA,B,100,0,0,1e-4,0,0,1e-4,0,1e-4,{frame}\n"
    )
    with pytest.raises(InputError, match=message):
        sparsenet.adjust(sparsenet.read(tmp_path / "stations.csv", tmp_path / "vectors.csv"), crs="EPSG:4258")
