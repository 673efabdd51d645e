import json
import re
import subprocess
import sys

import numpy as np
import polars as pl
import pytest

from sparsenet.adjustment.options import Options
from sparsenet.errors import InputError, Problems
from sparsenet.geodesy.ellipsoid import GRS80
from sparsenet.geodesy.frames import to_network_frame
from sparsenet.network.build import build_network
from sparsenet.network.model import Input, Settings
from sparsenet.network.tables import Tables
from sparsenet.network.types import ARCSECOND, Type

POSITION = np.array([[np.radians(145), np.radians(-37), 100], [np.radians(146), np.radians(-36.5), 700]])
A, B = GRS80.geocentric(POSITION)
VECTOR = [Type.VECTOR_X, Type.VECTOR_Y, Type.VECTOR_Z]


def helmert(shift, ppm, seconds):
    """The coordinate-frame convention, in which Australia publishes its parameters."""
    rx, ry, rz = np.multiply(seconds, ARCSECOND)
    return np.array(shift), (1 + ppm * 1e-6) * np.array([[1, rz, -ry], [-rz, 1, rx], [ry, -rx, 1]])


GDA94_TO_GDA2020 = helmert([0.06155, -0.01087, -0.04019], -0.009994, [-0.0394924, -0.0327221, -0.0328979])


def plate_motion(years):
    return helmert([0, 0, 0], 0, years * np.array([0.00150379, 0.00118346, 0.00120716]))


def vector(frame, epoch=None):
    return VECTOR, B - A, frame, epoch


def point(frame, epoch=None):
    return [Type.X, Type.Y, Type.Z], A, frame, epoch


def network_of(records, covariance=None, **settings):
    rows = [
        {"type": int(code), "from": "A", "to": "B" if code in VECTOR else None, "value": value}
        | {"frame": frame, "epoch": epoch, "line": line}
        for line, (codes, values, frame, epoch) in enumerate(records, 2)
        for code, value in zip(codes, values, strict=True)
    ]
    covariance = 1e-4 * np.eye(len(rows)) if covariance is None else covariance
    first, second = np.nonzero(np.triu(covariance, 1))
    tables = Tables(
        pl.DataFrame({"name": ["A", "B"]}),
        pl.DataFrame(rows).with_columns(sd=np.sqrt(np.diag(covariance))),
        pl.DataFrame({"first": first, "second": second, "value": covariance[first, second]}),
        settings=Settings(**settings),
    )
    return build_network([tables], [Input("gnss.csv")], Problems(), [])


def moved(records, covariance=None, position=POSITION, **options):
    return to_network_frame(network_of(records, covariance), position, GRS80, Options(**options))


def dense(network):
    pairs, matrix = network.covariances, np.diag(network.observations.sd**2)
    matrix[pairs.first, pairs.second] = matrix[pairs.second, pairs.first] = pairs.value
    return matrix


@pytest.mark.parametrize(
    "target", [{"frame": "gda 2020"}, {"crs": "EPSG:7855"}, {"frame": "GDA2020", "crs": "EPSG:7855"}]
)
def test_published_parameters_move_values_and_the_whole_covariance(target):
    root = np.random.default_rng(1).normal(size=(12, 20)) * 1e-3
    records = [vector("GDA94"), point("IGS14", 2010.0), vector("GDA2020"), point("GDA94")]
    network, used, warnings = moved(records, root @ root.T, **target)
    (shift, static), (_, plate) = GDA94_TO_GDA2020, plate_motion(-10)
    expected = [static @ (B - A), plate @ A, B - A, shift + static @ A]
    assert network.observations.value == pytest.approx(np.ravel(expected), abs=1e-6)
    jacobian = np.zeros((12, 12))
    for at, block in zip(range(0, 12, 3), [static, plate, np.eye(3), static], strict=True):
        jacobian[at : at + 3, at : at + 3] = block
    assert dense(network) == pytest.approx(jacobian @ root @ root.T @ jacobian.T, abs=1e-15)
    assert np.abs(dense(network) - root @ root.T).max() > 1e-12
    assert [(record["name"], record["count"], record["epochs"]) for record in json.loads(json.dumps(used))] == [
        ("GDA94 to GDA2020 (1)", 2, []),
        ("ITRF2014 to GDA2020 (1)", 1, [2010.0]),
    ]
    assert warnings == []


def test_each_observation_moves_at_its_own_epoch_wherever_its_stations_are():
    records = [vector("ITRF2014", 2000.0), vector("ITRF2014", 2025.0)]
    network = moved(records, position=np.full((2, 3), np.nan), frame="GDA2020")[0]
    expected = [plate_motion(years)[1] @ (B - A) for years in (-20, 5)]
    assert network.observations.value == pytest.approx(np.ravel(expected), abs=1e-6)


def test_a_plate_fixed_point_goes_to_the_networks_epoch():
    network, _, warnings = moved([point("GDA2020", 2020.0)], frame="ITRF2014", epoch=2030.0)
    assert network.observations.value == pytest.approx(plate_motion(-10)[1] @ A, abs=1e-5)
    assert warnings == []


@pytest.mark.parametrize("height", [Type.H, Type.ORTHOMETRIC_HEIGHT])
def test_geographic_points(height):
    covariance = np.array([[4e-18, 1e-18, 0], [1e-18, 9e-18, 2e-12], [0, 2e-12, 1e-4]])
    network = moved(
        [([Type.LAT, Type.LON, height], POSITION[0, [1, 0, 2]], "GDA94", None)], covariance, frame="GDA2020"
    )[0]
    lon, lat, h = GRS80.geodetic([GDA94_TO_GDA2020[0] + GDA94_TO_GDA2020[1] @ A])[0]
    assert network.observations.value[:2] == pytest.approx([lat, lon], abs=1e-12)
    assert network.observations.value[2] == pytest.approx(h if height == Type.H else 100, abs=1e-6)
    scale = np.outer(*[np.sqrt(np.diag(covariance))] * 2)
    assert dense(network) / scale == pytest.approx(covariance / scale, abs=1e-5)


@pytest.mark.parametrize(
    ("records", "options", "message"),
    [
        ([vector("GDA94"), vector("ITRF2041")], {"frame": "GDA94"}, "gnss.csv, line 3: .*'ITRF2041' is not known"),
        ([vector("GDA")], {"frame": "GDA2020"}, "line 2: the reference frame 'GDA' is not known"),
        ([vector("nonsense")], {}, "line 2: the reference frame 'nonsense' is not known"),
        ([vector(None)], {"frame": "GDA2002"}, "--frame: .* Did you mean GDA2020"),
        ([vector("ITRF2014")], {"frame": "GDA2020"}, "line 2: .* depends on time, but the observation has no epoch"),
        ([vector("GDA94"), vector("GDA2020")], {}, "several reference frames .*line 2.*line 3"),
        ([vector("GDA94")], {"frame": "+proj=longlat +ellps=intl"}, "line 2: only a ballpark .* --allow-ballpark"),
        ([([Type.X], A[:1], "GDA94", None)], {"frame": "GDA2020"}, "line 2: .* needs all three coordinates"),
    ],
)
def test_refusals(records, options, message):
    with pytest.raises(InputError, match=message):
        moved(records, **options)


@pytest.mark.parametrize(
    ("records", "options", "message"),
    [
        ([vector("GDA94")], {"frame": "+proj=longlat +ellps=intl", "allow_ballpark": True}, "only a ballpark"),
        ([point("ITRF2014", 2010.0)], {"frame": "ITRF2014", "epoch": 2020.0}, "10.00 years from the network's epoch"),
        ([point("ITRF2008", 2010.0)], {"frame": "ITRF2014", "epoch": 2020.0}, "No motion model"),
        ([point("ITRF2014", 2010.0), point("ITRF2014", 2014.0)], {}, "No motion model"),
        ([vector("GDA94")], {"frame": "GDA94", "crs": "EPSG:7855"}, "the datum of EPSG:7855 is GDA2020"),
        ([vector("WGS84")], {"frame": "GDA94"}, "is good to 3 m"),
        ([vector("AGD66")], {"frame": "GDA94"}, r"lacks the grid au_icsm\S+, and nothing is downloaded"),
    ],
)
def test_warnings(records, options, message):
    assert re.search(message, "\n".join(moved(records, **options)[2]))


def test_no_transform_leaves_everything():
    network = network_of([vector("GDA94"), vector("nonsense")], frame="GDA2020")
    assert to_network_frame(network, POSITION, GRS80, Options(transform=False)) == (network, [], [])


def test_one_frame_does_not_load_pyproj(data):
    code = (
        "import runpy, sys; test = runpy.run_path(sys.argv[1]);"
        "assert test['moved']([test['vector']('GDA 2020')], frame='GDA2020')[1:] == ([], []);"
        "assert 'pyproj' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, __file__], check=True, cwd=data.parent)
