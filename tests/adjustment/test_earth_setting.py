"""The ellipsoid, frame and heights that a network on the earth is given."""

import numpy as np
import pytest
from pyproj import Geod, Transformer

import sparsenet
from tests.support.networks import station


def polar_point(kind, length, **options):
    stations = [{"id": "A", "lat": 47, "lon": 8, "h": 500, "fix": "enu"}, {"id": "B", "h": 900}]
    rows = [
        {"type": "azimuth", "from": "A", "to": "B", "value": 0, "sd": 1},
        {"type": kind, "from": "A", "to": "B", "value": length, "sd": 0.01},
    ]
    return sparsenet.adjust(sparsenet.Network.from_tables(stations, rows), **options)


@pytest.mark.parametrize("options", [{"frame": "ED50"}, {"crs": "EPSG:23032"}])
def test_a_frame_and_its_crs_imply_each_other(options):
    result = polar_point("distance", 30_000, **options)
    assert station(result, "B")["lat"] == pytest.approx(Geod(ellps="intl").fwd(8, 47, 0, 30_000)[1], abs=1e-10)
    assert result.summary.frame == "ED50"


def test_a_height_that_only_a_slope_distance_bears_on_is_held():
    ends = Transformer.from_pipeline("+proj=cart +ellps=GRS80").transform([8, 8], [47, 47.1], [500, 900])
    result = polar_point("slope_distance", float(np.linalg.norm(np.diff(ends))))
    row = station(result, "B")
    assert (row["status"], row["h"], row["sd_u"]) == ("adjusted", 900, None)
    assert row["lat"] == pytest.approx(47.1, abs=1e-10)
    assert any("heights of B are held" in warning for warning in result.summary.warnings)
    with pytest.raises(sparsenet.InputError, match="--heights held needs"):
        polar_point("slope_distance", 1000, heights="held")
