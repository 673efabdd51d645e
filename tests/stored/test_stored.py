"""What a release stored must open in every later one. The folders beside this file are never regenerated."""

import shutil
from pathlib import Path

import polars as pl
import pytest
from polars.testing import assert_frame_equal

import sparsenet
from sparsenet.cli import run


@pytest.fixture(params=sorted(Path(__file__).parent.glob("format-*")), ids=lambda path: path.name)
def stored(request, tmp_path):
    return shutil.copytree(request.param, tmp_path / "stored")


def test_tables_give_the_stored_results(stored, tmp_path):
    sparsenet.adjust(sparsenet.read(stored / "tables")).write(tmp_path / "now", report=False)
    for name in ("coordinates.csv", "parameters.csv", "residuals.csv"):
        then = pl.read_csv(stored / "batch/site" / name).drop("file", strict=False)
        assert_frame_equal(
            pl.read_csv(tmp_path / "now" / name)[then.columns], then, abs_tol=1e-6, check_row_order=False
        )


def test_a_result_folder_gives_stations_for_the_next_run(stored, tmp_path):
    assert run(["convert", str(stored / "batch/site"), "--to", "csv", "--out", str(tmp_path / "next")]) == 0
    assert pl.read_csv(tmp_path / "next/stations.csv")["x"].to_list() == pytest.approx([0, 100, 49.9997531])


def test_a_batch_is_compared_with_and_resumed(stored, tmp_path):
    shutil.copytree(stored / "tables", tmp_path / "archive/site")
    for out, options in [(tmp_path / "new", {"compare": stored / "batch"}), (stored / "batch", {})]:
        assert sparsenet.adjust_archive(tmp_path / "archive", out, workers=1, **options).failed == 0
    assert pl.read_csv(tmp_path / "new/site/movements.csv")["movement"].to_list() == pytest.approx([0] * 3, abs=1e-6)
