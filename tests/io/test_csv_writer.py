import csv
import itertools

import polars as pl
import pytest

from sparsenet.io.csv_writer import guard, unguard, write_csv


@pytest.mark.parametrize("dtype", [pl.String, pl.Categorical, pl.Enum(["A", "-5", "=A1", "'=x", "@b"])])
def test_formulas_are_guarded_and_numbers_are_not(tmp_path, dtype):
    names = pl.Series(["-5", "=A1", None, "'=x", "@b", "A"], dtype=dtype)
    write_csv(pl.DataFrame({"id": names, "z": [-1.5, float("nan"), None, 0.0, 1.0, 2.0]}), tmp_path / "a.csv")
    rows = list(csv.reader((tmp_path / "a.csv").read_text().splitlines()))
    assert rows[1:] == [["'-5", "-1.5"], ["'=A1", ""], ["", ""], ["''=x", "0.0"], ["'@b", "1.0"], ["A", "2.0"]]


def test_the_guard_is_undone_exactly():
    texts = pl.Series(["".join(letters) for size in range(5) for letters in itertools.product("'=- \ta$", repeat=size)])
    guarded = guard(texts)
    assert not any(text.lstrip(" ").startswith(("=", "-", "\t")) for text in guarded)
    assert unguard(guarded).to_list() == texts.to_list()
