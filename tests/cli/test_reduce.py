import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_allclose

import sparsenet
from sparsenet.cli import run

POINTS = {"A": (0, 0), "B": (300, 0), "C": (280, 260), "D": (-20, 240)}


@pytest.fixture
def field_book(tmp_path):
    """A braced quadrilateral in five series. Series 2 misses a target everywhere, and series 4 at A is bad."""
    rng = np.random.default_rng(0)
    lines = ["type,from,to,value,series,face,sd"]
    for at, origin in POINTS.items():
        for series in range(1, 6):
            for to in [name for name in POINTS if name != at][series == 2 :]:
                value = np.degrees(np.arctan2(*np.subtract(POINTS[to], origin))) + 36 * series
                value += 20 / 3600 * ((at, to, series) == ("A", "C", 4))
                for face, turn in [("L", 0), ("R", 180)]:
                    lines.append(
                        f"direction,{at},{to},{(value + turn + rng.normal() / 3600) % 360:.9f},{series},{face},"
                    )
    lines += ["zenith,A,B,89,1,L,1", "zenith,A,B,271,1,R,1", "zenith,B,A,91.001,,,1"]
    (tmp_path / "raw.csv").write_text("\n".join(lines))
    (tmp_path / "marks.csv").write_text("id,x,y,z,fix\nA,0,0,0,xyz\nB,300,0,5,xy\nC,280,260,,\nD,-20,240,,\n")
    return [str(tmp_path / "marks.csv"), str(tmp_path / "raw.csv")]


def test_it_writes_input_tables_and_lists_what_it_dropped(field_book, tmp_path, capsys):
    assert run(["reduce", *field_book, "--out", str(tmp_path / "out")]) == 0
    printed = capsys.readouterr()
    assert "Reduced 114 readings to 13 observations" in printed.out and "series 4 was dropped" in printed.err
    dropped, pairs = (
        pl.read_csv(tmp_path / "out" / name, separator="\t") for name in ("dropped.tsv", "reciprocal-zeniths.tsv")
    )
    assert dropped.select("from", "series").rows() == [("A", 4)] * 6
    assert pairs["excess"].to_list() == pytest.approx([3.6])
    assert len(sparsenet.read(*(tmp_path / "out").glob("*.csv")).observations) == 14
    for report in (tmp_path / "out").glob("*.tsv"):
        with pytest.raises(sparsenet.InputError, match="not an input"):
            sparsenet.read(report)


def test_sets_angles_and_raw_series_adjust_alike(field_book, tmp_path):
    raw = sparsenet.adjust(sparsenet.read(*field_book))
    columns = ["x", "y", "sd_x", "sd_y"]
    for flags in (["--as-angles"], []):  # Into one folder, which must keep nothing stale.
        assert run(["reduce", *field_book, "--out", str(tmp_path / "out"), *flags]) == 0
        result = sparsenet.adjust(sparsenet.read(*sorted((tmp_path / "out").glob("*.csv"))))
        assert_allclose(result.coordinates[columns].to_numpy(), raw.coordinates[columns].to_numpy(), atol=1e-7)
        assert result.summary.vtpv == pytest.approx(raw.summary.vtpv, rel=1e-5)
    assert_allclose(raw.coordinates[["x", "y"]].to_numpy(), list(POINTS.values()), atol=0.005)


def test_it_never_overwrites_its_input(tmp_path, capsys):
    text = "type,from,to,value,series\ndistance,A,B,10.001,1\ndistance,A,B,10.003,2\n"
    (tmp_path / "observations.csv").write_text(text)
    assert run(["reduce", str(tmp_path / "observations.csv"), "--out", str(tmp_path)]) == 2
    assert "is an input" in capsys.readouterr().err and (tmp_path / "observations.csv").read_text() == text
