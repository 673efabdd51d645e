import csv

import numpy as np
import polars as pl
import pytest

from sparsenet.io import column_writer
from sparsenet.io.column_writer import Labels, write_columns


def written(tmp_path, columns, decimals=None, threads=1):
    write_columns(columns, decimals or {}, tmp_path / "table.csv", threads)
    with open(tmp_path / "table.csv", encoding="utf-8", newline="") as file:
        header, *rows = csv.reader(file)
    return dict(zip(header, map(list, zip(*rows, strict=True)), strict=True))


@pytest.mark.parametrize("threads", [1, 2])
def test_numbers_keep_their_digits_and_order(tmp_path, monkeypatch, threads):
    monkeypatch.setattr(column_writer, "CHUNK_BYTES", 2000)
    rng = np.random.default_rng(0)
    wide, metres = rng.normal(size=900) * 10.0 ** rng.integers(-25, 25, 900), rng.uniform(-7e6, 7e6, 900)
    table = written(tmp_path, {"row": np.arange(900), "wide": wide, "metres": metres}, {"metres": 7}, threads)
    assert table["row"] == [str(row) for row in range(900)]
    np.testing.assert_allclose(np.array(table["wide"], float), wide, rtol=5e-7)
    np.testing.assert_allclose(np.array(table["metres"], float), metres, rtol=0, atol=0.51e-7)


def test_the_spelling_of_numbers(tmp_path):
    values = np.array([0.0, -0.0, np.nan, 0.99999999996, -1e-12, 100.0, -2.5, 0.001, 34519.82852])
    table = written(tmp_path, {"short": values, "fixed": values}, {"fixed": 9})
    assert table["short"] == ["0.0", "0.0", "", "1.0", "-0.000000000001", "100.0", "-2.5", "0.001", "34519.83"]
    assert table["fixed"] == ["0.0", "0.0", "", "1.0", "0.0", "100.0", "-2.5", "0.001", "34519.82852"]


def test_text_is_quoted_and_guarded(tmp_path):
    names = pl.Series(["Viçosa", 'a,"b"\nc', "=1+1", None, "007"])
    columns = {"series": names, "labels": Labels(names, np.array([4, -1, 2, 1, 3])), "none": names.clear(5)}
    assert written(tmp_path, columns) == {
        "series": ["Viçosa", 'a,"b"\nc', "'=1+1", "", "007"],
        "labels": ["007", "", "'=1+1", 'a,"b"\nc', ""],
        "none": [""] * 5,
    }
