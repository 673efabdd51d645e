import re
from html import unescape

import numpy as np
import pytest
from pyproj import Geod
from scipy import stats

import sparsenet
from sparsenet.geodesy.ellipsoid import GRS80
from sparsenet.report import page
from sparsenet.report.histograms import histograms
from sparsenet.report.notebook import summary_html
from sparsenet.report.places import azimuthal
from sparsenet.report.selection import largest, select
from sparsenet.report.tables import station_columns
from sparsenet.report.verdict import Limits, verdict
from tests.support.report_networks import HOSTILE, example, faulty, in_axes, simulated


def written(result, folder):
    page.write_report(result, folder / "report.html")
    return (folder / "report.html").read_text(encoding="utf-8")


def headlines(result):
    return [finding.headline for finding in verdict(result, Limits.of(result.summary))["findings"]]


def test_verdicts(data):
    assert headlines(example(data, "levelling-imbituba")) == ["Converged", "Failed", "Suspected", "Nothing"]
    assert headlines(faulty()) == ["Converged", "Passed", "1 rejected", "2 stations"]
    assert (
        headlines(example(data, "vicosa-triangulation", reject=True, max_rejections=1))[2]
        == "1 rejected, more suspected"
    )
    assert headlines(example(data, "levelling-imbituba", levelling_sd=20))[1] == "Failed on the low side"


def test_chance_among_many_observations_raises_no_alarm():
    result = simulated("gnss", 1000)
    assert result.residuals["w"].abs().max() > 3.3
    assert headlines(result)[2] == "None found"


def test_no_redundancy(tmp_path):
    section = {"type": "height_difference", "from": "A", "to": "B", "value": 1.0, "sd": 0.001}
    result = sparsenet.adjust(sparsenet.Network.from_tables([{"id": "A", "z": 0.0, "fix": "z"}], [section]))
    assert headlines(result)[1:3] == ["Not possible", "Not tested"]
    assert 'id="histograms"' not in written(result, tmp_path)


def test_the_verdict_leads_and_needs_no_script(data, tmp_path):
    text = written(example(data, "vicosa-triangulation", reject=True), tmp_path)
    order = ["verdict", "map", "histograms", "groups", "stations", "observations", "rejections", "method"]
    assert re.findall(r'<section id="(\w+)"', text) == order
    lead = re.sub("<[^>]*>", "", text[text.index('<section id="verdict"') : text.index('<section id="map"')])
    assert "angle at C: P3 → A observations.csv, line 13" in lead
    assert str(data) not in text


def test_the_same_result_gives_the_same_page(data, tmp_path):
    first, second = (written(example(data, "gps-ranges"), tmp_path) for _ in range(2))
    assert first == second


def test_titles_are_text(tmp_path):
    assert "<h1>&lt;i&gt;Title</h1>" in written(in_axes(tmp_path, "ne"), tmp_path)


def test_the_page_shrinks_until_it_fits(tmp_path, monkeypatch):
    monkeypatch.setattr(page, "MOST_PACKED_BYTES", 60_000)
    text = written(simulated("gnss", 600), tmp_path)
    assert 20_000 < len(re.search('octet-stream">([^<]*)', text)[1]) <= 60_000
    assert "This page holds only" in text


def test_notebook_summary():
    text = summary_html(faulty())
    assert HOSTILE in unescape(text)
    assert not re.search("<(script|img|a )", text)
    assert all(word in text for word in ("Converged", "1 rejected", "Loose", "Weakest places"))


def test_histograms_count_every_tested_observation():
    result = simulated("gnss", 300, spoilt=[5])
    drawn = histograms(result, Limits.of(result.summary))
    for chart, name in zip(drawn[:2], ["w", "tau"], strict=True):
        counts, _ = np.histogram(result.residuals[name].drop_nulls(), [-np.inf, *np.linspace(-4, 4, 33), np.inf])
        assert [bar[2] for bar in chart.bars] == counts[counts > 0].tolist()
    assert sum(bar[2] for bar in drawn[2].bars) == result.summary.observations


def test_critical_values(data):
    summary = example(data, "levelling-imbituba").summary
    t = stats.t.isf(0.0005, summary.dof - 1)
    limits = Limits.of(summary)
    assert (limits.w, limits.tau) == pytest.approx((3.2905, t * np.sqrt(summary.dof / (summary.dof - 1 + t**2))), 1e-4)


@pytest.mark.parametrize("size", [0, 3, 500, 20_000])
def test_largest_is_the_head_of_a_stable_sort(size):
    random = np.random.default_rng(size)
    values = np.where(random.random(size) < 0.3, np.nan, random.integers(0, 300, size))
    for count in (1, 5, 400):
        expected = [at for at in np.argsort(-values, kind="stable") if not np.isnan(values[at])][:count]
        assert largest(values, count).tolist() == expected


@pytest.mark.parametrize("centre", [(15, 50), (180, -17), (0, 90), (40, -89.99), (0, 0)])
def test_projection_keeps_lengths_and_directions(centre):
    geod, random = Geod(ellps="GRS80"), np.random.default_rng(1)
    lon, lat, _ = geod.fwd(*np.tile(centre, (20, 1)).T, random.uniform(0, 360, 20), random.uniform(2e3, 2e4, 20))
    azimuth = random.uniform(0, 180, 20)
    ahead = geod.fwd(lon, lat, azimuth, np.full(20, 100.0))[:2]
    position = np.radians(np.hstack([[lon, lat], ahead]).T)
    plan = azimuthal(GRS80, np.vstack([position, [np.nan, np.nan]]), np.append(azimuth, np.zeros(21)))
    right, up = (plan.points[20:40] - plan.points[:20]).T
    np.testing.assert_allclose(np.hypot(right, up), 100, rtol=1e-4)
    np.testing.assert_allclose(np.sin(np.arctan2(right, up) - np.radians(plan.azimuth[:20])), 0, atol=1e-4)
    assert np.nanmax(np.abs(plan.points)) < 3e4
    assert np.isnan(plan.points[40]).all()


def test_the_page_does_not_show_where_the_files_were_kept(tmp_path):
    folder = tmp_path / "private" / "site"
    folder.mkdir(parents=True)
    (folder / "notes.txt").write_text("Checked in May.")
    (folder / "stations.csv").write_text("id,x,y,fix\nA,0,0,xy\nB,10,0,xy\nP,5,5,\nQ,0,9,\n")
    rows = "".join(f"distance,{pair},7.071,0.01\n" for pair in ("A,P", "B,P", "A,Q"))
    (folder / "observations.csv").write_text("type,from,to,value,sd\n" + rows)
    result = sparsenet.adjust(sparsenet.read(folder))
    text = written(result, tmp_path)
    assert "<li>site: passed over" in text and str(tmp_path) not in text
    columns = station_columns(result, select(result, 10, 10, True), None, False)
    assert "(observations.csv, line 4)" in next(column for column in columns if column.key == "reason").values[3]


def test_the_geoid_is_named_without_the_folder_of_the_inputs(tmp_path):
    (tmp_path / "stations.csv").write_text("id,lat,lon,h,fix\nA,-20,-42,600,enu\nB,-20.01,-42,600,\n")
    (tmp_path / "levels.csv").write_text("type,from,to,value,sd\nheight_difference,A,B,1,0.01\n")
    (tmp_path / "model.csv").write_text("id,undulation\nA,5\nB,5.1\n")
    network = sparsenet.read(tmp_path / "stations.csv", tmp_path / "levels.csv")
    text = written(sparsenet.adjust(network, geoid=str(tmp_path / "model.csv")), tmp_path)
    assert "geoid: model.csv" in text and str(tmp_path) not in text
