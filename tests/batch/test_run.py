import json
import os
import shutil
from urllib.parse import unquote

import polars as pl
import pytest
from lxml import html

import sparsenet
from sparsenet.batch.run import run_batch
from sparsenet.cli import run
from sparsenet.simulate import simulate
from tests.support.archives import height, index, levelling, statuses


def stamps(folder):
    return {path: path.stat().st_mtime_ns for path in folder.glob("*/**/*") if path.is_file()}


def assert_same_as_a_single_run(inputs, folder, scratch):
    sparsenet.adjust(sparsenet.read(*inputs)).write(scratch, report=False)
    single, batch = (pl.read_csv(place / "coordinates.csv", infer_schema_length=None) for place in (scratch, folder))
    for axis in "xyz":
        assert batch[axis].to_list() == pytest.approx(single[axis].to_list(), abs=1.1e-6)
    single, batch = (json.loads((place / "summary.json").read_text()) for place in (scratch, folder))
    assert (batch["dof"], batch["vtpv"]) == (single["dof"], pytest.approx(single["vtpv"], rel=1e-9, abs=1e-12))


def test_an_archive_gives_the_numbers_of_single_runs_and_redoes_only_what_changed(data, tmp_path, capsys):
    archive = shutil.copytree(data, tmp_path / "archive")
    (archive / "cut.gkf").write_text("<gama-local>\n<network>\n<points-obs")
    out = archive / "results"
    assert run(["batch", str(archive), "--out", str(out), "--workers", "2"]) == 1
    printed = capsys.readouterr()
    assert "cut.gkf, line 3" in printed.err and "README.md" in printed.out
    folders = [path for path in data.iterdir() if path.is_dir()]
    assert statuses(out) == {"cut.gkf": "failed"} | {folder.name: "ok" for folder in folders}
    for folder in folders:
        assert_same_as_a_single_run(folder.glob("*.csv"), out / folder.name, tmp_path / "single")
    imbituba = index(out)["levelling-imbituba"]
    assert [imbituba[name] for name in ("stations", "observations", "dof", "test")] == [11, 16, 6, "fail"]
    assert imbituba["variance_factor"] == pytest.approx(21.411243 / 6)

    before = stamps(out)
    summary = run_batch(archive, out)
    assert (summary.adjusted, summary.skipped, summary.failed) == (0, len(folders), 1)
    assert stamps(out) == before

    changed = archive / "levelling-line" / "observations.csv"
    changed.write_text(changed.read_text().replace("32.54", "32.55"))
    (out / "trilateration" / "residuals.csv").unlink()
    (out / "levelling-imbituba" / "coordinates.csv").write_text("")
    edited = out / "vicosa-triangulation" / "coordinates.csv"
    edited.write_text("mine")
    assert run_batch(archive, out, workers=1).adjusted == 3
    assert "coordinates.csv: was not written by sparsenet, or has changed" in index(out)[edited.parent.name]["error"]
    assert edited.read_text() == "mine" and not (edited.parent / "outdated" / edited.name).exists()
    touched = {path.parent.name for path, stamp in stamps(out).items() if before.get(path) != stamp}
    assert touched == {"levelling-line", "trilateration", "levelling-imbituba", edited.parent.name, "outdated"}


def test_the_corpus_gives_the_numbers_of_single_runs(corpus, tmp_path):
    archive, out = shutil.copytree(corpus / "gama-local", tmp_path / "archive"), tmp_path / "out"
    archive.chmod(0o700)
    (archive / "cut.gkf").write_bytes((archive / "gama-local.gkf").read_bytes()[:900])
    run_batch(archive, out, report=False)
    networks = sorted((corpus / "gama-local").glob("*.gkf"))
    assert statuses(out) == {"cut.gkf": "failed"} | {path.name: "ok" for path in networks}
    for path in networks:
        assert_same_as_a_single_run([path], out / path.name, tmp_path / "single")


def test_options_auxiliary_files_and_the_version_decide_what_is_redone(tmp_path, monkeypatch):
    archive, out, control = levelling(tmp_path / "archive"), tmp_path / "out", tmp_path / "control.csv"
    control.write_text("id\tz\nA\t200,000\n")
    summary = run_batch(archive, out, control=control, decimal="comma")
    assert (summary.control_replaced, summary.warnings) == (1, ())
    assert height(out / "archive") == pytest.approx(201.001)
    assert run_batch(archive, out, control=control, decimal="comma", alpha=0.001, threads=2).skipped == 1
    control.write_text("id,z\nA,300\n")
    assert run_batch(archive, out, control=control).adjusted == 1
    assert height(out / "archive") == pytest.approx(301.001)
    assert run_batch(archive, out, sigma="apriori").adjusted == 1
    assert not (out / "archive" / "control_changes.csv").exists()

    monkeypatch.setattr("sparsenet.batch.task.__version__", "99")
    with pytest.raises(sparsenet.InputError, match="has sparsenet 99"):
        run_batch(archive, out, sigma="apriori")
    monkeypatch.setattr("sparsenet.batch.task._require_current", lambda plan: None)
    assert run_batch(archive, out, sigma="apriori").adjusted == 1


def test_control_that_matches_nothing_is_reported_once(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    levelling(tmp_path / "archive")
    (tmp_path / "control.csv").write_text("id,z,fixx\na,200,\n")
    assert run(["batch", "archive", "--out", "out", "--control", "control.csv", "--no-report"]) == 0
    for text in (capsys.readouterr().err, (tmp_path / "out" / "index.html").read_text()):
        assert text.count("The control changed nothing") == 1 and "fixx" in text


def test_a_new_geoid_moves_networks_on_the_earth_and_spares_local_ones(tmp_path):
    archive, geoid, simulation = tmp_path / "archive", tmp_path / "geoid.csv", simulate("gnss", 8, 1)
    levelling(archive / "local")
    simulation.write(archive / "earth")
    for run_name, undulation, old in [("old", 30, None), ("new", 31, tmp_path / "old")]:
        simulation.truth.select("id", undulation=undulation).write_csv(geoid)
        assert run_batch(archive, tmp_path / run_name, geoid=geoid, compare=old, workers=1, report=False).adjusted == 2
    rows = index(tmp_path / "new")
    assert (rows["earth"]["largest_movement"], rows["earth"]["large_movements"]) == (1, 8)
    assert (rows["local"]["largest_movement"], rows["local"]["warnings"]) == (0, 1)


def test_a_network_that_now_fails_keeps_no_results_that_look_current(tmp_path):
    archive, out = tmp_path / "archive", tmp_path / "out"
    for name in ("net", "gone"):
        levelling(archive / name)
    run_batch(archive, out, workers=1)
    (out / "net" / "mine.txt").write_text("notes")
    (archive / "net" / "observations.csv").write_text("type,from,to,value,sd\nheight_difference,A,B,x,1\n")
    shutil.rmtree(archive / "gone")
    assert run_batch(archive, out).failed == 1
    assert sorted(path.name for path in (out / "net").glob("[!.]*")) == ["error.txt", "mine.txt", "outdated"]
    assert "line 2" in (out / "net" / "error.txt").read_text()
    assert height(out / "net" / "outdated") == pytest.approx(101.001)
    assert pl.read_csv(out / "unassigned.csv")["path"].to_list() == [str(out / "gone")]

    levelling(archive / "net", rise=2)
    assert run_batch(archive, out).adjusted == 1
    assert height(out / "net") == pytest.approx(102.001)
    assert not (out / "net" / "error.txt").exists() and not (out / "net" / "outdated").exists()


def test_a_manifest_gives_networks_their_own_options(data, tmp_path):
    shutil.copytree(data / "vicosa-triangulation", tmp_path / "v")
    inputs = 'inputs = ["v/stations.csv", "v/observations.csv", "v/covariances.csv"]'
    own = {"plain": "", "clean/1": "reject = true\nmax-rejections = 1", "typo": "rejekt = true", "flag": "geoid = 'no'"}
    manifest = tmp_path / "list.toml"
    manifest.write_text("".join(f'[[network]]\nname = "{name}"\n{inputs}\n{own[name]}\n' for name in own))
    run_batch(manifest, tmp_path, workers=1)
    rows = index(tmp_path)
    assert list(rows) == list(own)
    assert (rows["plain"]["rejected"], rows["clean/1"]["rejected"]) == (0, 1)
    assert "Did you mean reject?" in rows["typo"]["error"] and "cannot be read" in rows["flag"]["error"]


def test_comparing_redoes_no_adjustment_and_names_what_moved(tmp_path):
    archive, old, new = tmp_path / "archive", tmp_path / "old", tmp_path / "new"
    for name in ("same", "nudged", "moved"):
        levelling(archive / name)
    run_batch(archive, old, workers=1, sigma="apriori")
    for name, rise in [("nudged", 1.002), ("moved", 1.004), ("added", 1)]:  # The 95% interval is 2.8 mm.
        levelling(archive / name, rise)
    run_batch(archive, new, workers=1, sigma="apriori")
    summary = run_batch(archive, new, compare=old, workers=1, sigma="apriori")
    assert (summary.skipped, summary.moved, summary.not_compared) == (4, 1, 1)
    figures = {name: (row["largest_movement"], row["large_movements"]) for name, row in index(new).items()}
    assert figures == {"same": (0, 0), "nudged": (0.002, 0), "moved": (0.004, 1), "added": (None, None)}
    assert pl.read_csv(new / "moved" / "movements.csv")["id", "up", "large"].rows() == [
        ("A", 0, False),
        ("B", 0.004, True),
    ]
    before = stamps(new)
    assert run_batch(archive, new, compare=old, sigma="apriori").moved == 1
    assert stamps(new) == before
    (old / "same" / "coordinates.csv").write_text((new / "moved" / "coordinates.csv").read_text())
    assert run_batch(archive, new, compare=old, sigma="apriori").not_compared == 2
    assert "has changed" in index(new)["same"]["note"]


def test_names_stay_text_in_the_index_and_links_reach_the_reports(tmp_path):
    archive, out = tmp_path / "archive", tmp_path / "out"
    levelling(archive / "=1+1 #50% & Viçosa")
    (archive / "<img src=x>.gkf").write_text("")
    (archive / "<script>").write_text("")
    (archive / os.fsdecode(b"caf\xe9.txt")).write_text("")
    run_batch(archive, out, workers=1)
    page = html.parse(out / "index.html")
    assert not page.xpath("//script | //img")
    assert "<script>" in page.getroot().text_content()
    links = [out / unquote(address) for address in page.xpath("//a/@href")]
    assert out / "=1+1 #50% & Viçosa" / "report.html" in links and all(link.is_file() for link in links)
    assert "'=1+1 #50% & Viçosa" in index(out)


def test_results_do_not_follow_a_link_out_of_the_folder(tmp_path):
    levelling(tmp_path / "archive" / "net")
    for name in ("out", "elsewhere"):
        (tmp_path / name).mkdir()
    (tmp_path / "out" / "net").symlink_to(tmp_path / "elsewhere")
    assert run_batch(tmp_path / "archive", tmp_path / "out").failed == 1
    assert not os.listdir(tmp_path / "elsewhere")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("nowhere --out out", "no such folder"),
        ("empty --out out", "holds no network"),
        ("archive --out .", "holds the archive"),
        ("archive --out foreign", "was not written by sparsenet"),
        ("archive --out newer", "newer sparsenet"),
        ("archive --out out --alpha 2", "--alpha"),
        ("archive --out out --workers 0", "--workers"),
        ("archive --out out --time-limit 0", "--time-limit"),
        ("archive --out out --control nothing.csv", "no such file"),
        ("archive --out out --control archive/observations.csv", "cannot serve as control"),
        ("archive --out out --compare empty", "not the output folder"),
        ("archive --out foreign --compare foreign", "another folder"),
    ],
)
def test_bad_usage_is_refused_before_any_work(tmp_path, monkeypatch, capsys, arguments, message):
    monkeypatch.chdir(tmp_path)
    levelling(tmp_path / "archive")
    for name in ("empty", "foreign", "newer"):
        (tmp_path / name).mkdir()
    (tmp_path / "foreign" / "index.csv").write_text("mine")
    (tmp_path / "newer" / ".sparsenet-batch.json").write_text('{"format_version": 2}')
    assert run(["batch", *arguments.split()]) == 2
    assert message in capsys.readouterr().err
    assert not list(tmp_path.rglob("summary.json"))
