import io

import numpy as np
import polars as pl
import pytest

from sparsenet import InputError, Network
from tests.support.native import TABLES, assert_same_network, read_texts


def as_pandas(frame):
    return pytest.importorskip("pandas").DataFrame(frame.to_dict(as_series=False))


@pytest.mark.parametrize(
    "convert",
    [
        pl.DataFrame.clone,
        pl.DataFrame.lazy,
        lambda frame: frame.to_dict(as_series=False),
        lambda frame: {column.name: column.to_numpy() for column in frame},
        lambda frame: [{key: cell for key, cell in row.items() if cell is not None} for row in frame.to_dicts()],
        as_pandas,
    ],
)
def test_each_kind_of_table_gives_the_network_of_the_files(tmp_path, convert):
    names = dict.fromkeys(["id", "from", "to", "set"], pl.String)
    tables = {}
    for table, text in TABLES.items():
        header = text.split("\n")[0].split(",")
        overrides = {name: dtype for name, dtype in names.items() if name in header}
        tables[table] = convert(pl.read_csv(io.StringIO(text), schema_overrides=overrides))
    assert_same_network(Network.from_tables(**tables), read_texts(tmp_path, *TABLES.values()))


def test_numbers_as_names_and_mixed_angles():
    network = Network.from_tables(
        {"id": [1, 2], "x": np.array([0.1, 2], np.float32), "y": [0, 1.5]},
        {"type": ["azimuth"] * 2, "from": [1.0, 2.0], "to": [2, "'=x"], "value": [100.125, "90-00-00"]},
        vectors=[],
        angle_unit="gon",
    )
    assert network.stations.name.to_list() == ["1", "2", "'=x"]
    assert network.stations.coordinates[0, 0] == 0.1
    assert np.degrees(network.observations.value) == pytest.approx([90.1125, 90])


@pytest.mark.parametrize(
    ("table", "expected"),
    [
        ({"id": ["A", "B"], "z": [1.0, np.inf]}, "stations table, line 2: z is 'inf'"),
        ({"id": ["A", "B"], "z": [1.0]}, "differ in length"),
        ({"id": "A", "z": 1.0}, "must be a list"),
        ({"z": [1.0]}, "needs a column 'id'"),
        ("stations.csv", "use sparsenet.read"),
    ],
)
def test_bad_tables(table, expected):
    with pytest.raises(InputError, match=expected):
        Network.from_tables(table)


def test_no_tables():
    with pytest.raises(InputError, match="No tables"):
        Network.from_tables()
