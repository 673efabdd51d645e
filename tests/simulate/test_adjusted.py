"""The simulator and the engine share no geometry, so each is a check on the other."""

import numpy as np
import pytest

import sparsenet
from sparsenet.simulate import KINDS, simulate

DETERMINED = {"triangulation": "xy", "traverse": "xy", "levelling": "z"}


@pytest.mark.parametrize("count", [3, 4, 9, 150])
@pytest.mark.parametrize("kind", KINDS)
def test_exact_observations_give_back_the_truth(kind, count):
    simulation = simulate(kind, count, seed=count, noise=False)
    result = sparsenet.adjust(sparsenet.Network.from_tables(**simulation.tables), strict=True)
    axes = list(DETERMINED.get(kind, "xyz"))
    assert result.summary.datum_defect == 0
    assert np.abs((result.coordinates[axes] - simulation.truth[axes]).to_numpy()).max() < 1e-5


@pytest.mark.parametrize("kind", KINDS)
def test_written_errors_match_their_standard_deviations(kind, tmp_path):
    simulation = simulate(kind, 1000, seed=1)
    simulation.write(tmp_path)
    summary = sparsenet.adjust(sparsenet.read(*(tmp_path / f"{name}.csv" for name in simulation.tables))).summary
    assert summary.variance_factor == pytest.approx(1, abs=3.5 * np.sqrt(2 / summary.dof))
