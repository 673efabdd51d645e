import networkx as nx
import numpy as np
import polars as pl
import pytest
from pyproj import Geod, Transformer

from sparsenet import InputError
from sparsenet.cli import run
from sparsenet.simulate import KINDS, simulate


@pytest.mark.parametrize("count", [2, 3, 4, 7, 8, 9, 40, 3000])
def test_gnss_is_connected_with_three_baselines_for_each_station(count):
    simulation = simulate("gnss", count, seed=count)
    graph = nx.MultiGraph(simulation.tables["vectors"].select("from", "to").rows())
    assert (len(graph), graph.number_of_edges(), nx.number_of_selfloops(graph)) == (count, 3 * count, 0)
    assert nx.is_connected(graph)
    assert min(degree for _, degree in graph.degree) >= 3
    assert simulation.tables["stations"]["lat"].count() == min(4, count // 2)


def test_gnss_errors_follow_covariances_that_grow_with_length_and_are_weaker_in_height():
    simulation, exact = simulate("gnss", 3000, 1), simulate("gnss", 3000, 1, noise=False)
    vectors = simulation.tables["vectors"]
    true = exact.tables["vectors"].select("dx", "dy", "dz").to_numpy()
    error = vectors.select("dx", "dy", "dz").to_numpy() - true
    matrix = np.array([[vectors["c" + "".join(sorted(a + b))] for a in "xyz"] for b in "xyz"]).T
    whitened = np.linalg.solve(np.linalg.cholesky(matrix), error[..., None])[..., 0]
    assert np.cov(whitened.T) == pytest.approx(np.eye(3), abs=0.05)

    up = vectors.join(exact.truth, left_on="from", right_on="id", maintain_order="left")["x", "y", "z"].to_numpy()
    up = up / np.linalg.norm(up, axis=1, keepdims=True)
    total = np.trace(matrix, axis1=1, axis2=2)
    assert (np.einsum("ni,nij,nj->n", up, matrix, up) > total / 2).all()
    assert np.corrcoef(np.sqrt(total), np.linalg.norm(true, axis=1))[0, 1] > 0.8


def test_the_truth_and_azimuths_on_the_earth_agree_with_proj():
    simulation = simulate("mixed", 200, 2, noise=False)
    truth = simulation.truth
    to_xyz = Transformer.from_pipeline("+proj=cart +ellps=GRS80")
    xyz = np.column_stack(to_xyz.transform(*truth["lon", "lat", "h"].to_numpy().T))
    assert xyz == pytest.approx(truth["x", "y", "z"].to_numpy(), abs=1e-7)
    place = {name: (lon, lat) for name, lon, lat in truth["id", "lon", "lat"].rows()}
    azimuths = simulation.tables["observations"].filter(type="azimuth")["from", "to", "value"].rows()
    assert azimuths
    for origin, target, value in azimuths:
        geodesic = Geod(ellps="GRS80").inv(*place[origin], *place[target])[0] % 360
        assert value == pytest.approx(geodesic, abs=0.15 / 3600)  # The skew of the normals reaches 0.1″.


@pytest.mark.parametrize("kind", KINDS)
def test_the_seed_alone_decides_the_network(kind):
    first, again, other = simulate(kind, 60, 5), simulate(kind, 60, 5, known=30), simulate(kind, 60, 6)
    assert first.truth.equals(again.truth) and not first.truth.equals(other.truth)
    assert all(table.equals(again.tables[name]) for name, table in first.tables.items() if name != "stations")


@pytest.mark.parametrize("known", [1, 4, 5, 200])
def test_known_stations_beyond_the_fixed_ones_are_rough(known):
    simulation = simulate("triangulation", 200, 1, known)
    given = simulation.tables["stations"].with_columns(error=pl.col("x") - simulation.truth["x"]).drop_nulls("x")
    assert (len(given), given["fix"].count()) == (known, min(known, 4))
    assert (given["error"] == 0).equals(given["fix"].is_not_null())
    assert given["error"].abs().max() < 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (("gps", 10, 1), "one of gnss"),
        (("traverse", 2, 1), "from 3 to"),
        (("gnss", 10.5, 1), "not 10.5"),
        (("gnss", 10, -1), "--seed"),
        (("gnss", 10, 1, 0), "--known must be from 1 to 10"),
        (("levelling", 10, 1, 11), "--known must be from 0 to 10"),
    ],
)
def test_impossible_arguments_are_refused(arguments, message):
    with pytest.raises(InputError, match=message):
        simulate(*arguments)


def test_the_command_leaves_no_table_of_an_earlier_network(tmp_path):
    assert run(["simulate", "mixed", "20", "--out", str(tmp_path)]) == 0
    assert run(["simulate", "gnss", "20", "--seed", "3", "--known", "9", "--out", str(tmp_path)]) == 0
    assert sorted(path.name for path in tmp_path.glob("*.csv")) == ["stations.csv", "truth.csv", "vectors.csv"]
    assert pl.read_csv(tmp_path / "vectors.csv").equals(simulate("gnss", 20, 3).tables["vectors"])
    assert pl.read_csv(tmp_path / "stations.csv")["lat"].count() == 9
