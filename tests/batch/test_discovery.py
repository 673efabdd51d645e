import os
from pathlib import Path

import openpyxl
import pytest

from sparsenet import InputError
from sparsenet.batch.catalogue import Catalogue
from sparsenet.batch.discovery import discover
from sparsenet.batch.manifest import read_manifest
from sparsenet.batch.records import Job
from tests.support.archives import levelling

STN, MSR = "!#=DNA 3.01 STN    13.12.2018\n", "!#=DNA 3.01 MSR    13.12.2018\n"


def sort_out(root, files, auxiliary=()):
    for name, text in files.items():
        (root / name).parent.mkdir(parents=True, exist_ok=True)
        (root / name).write_text(text)
    found = list(discover(root, root / "out", [root / name for name in auxiliary], None))
    jobs = {job.name: [Path(path).name for path in job.inputs] for job in found if isinstance(job, Job)}
    return jobs, {stray.path: stray.reason for stray in found if not isinstance(stray, Job)}


def test_every_file_is_in_one_network_or_listed(tmp_path):
    levelling(tmp_path / "deep" / "down")
    jobs, strays = sort_out(
        tmp_path,
        {
            "deep/down/net.dat": "<gama-local><network/></gama-local>",
            "deep/down/truth.csv": "id,x,y,z\n",
            "deep/down/new.csv": "id,z\n",
            "deep/down/budget.csv": "item,cost\n",
            "dna/a.stn": STN,
            "dna/A.msr": MSR,
            "dna/b.stn": STN,
            "dna/c.msr": MSR,
            "dna/a_stn.xml": '<DnaXmlFormat type="Station File">',
            "dna/observed.xml": '<DnaXmlFormat type="Measurement File">',
            "dna/both.xml": '<DnaXmlFormat type="Combined File">',
            "lone/marks.csv": "id,x,y\n",
            "page.xml": "<html></html>",
            ".git/x.gkf": "<gama-local>",
            "out/x.gkf": "<gama-local>",
            "older/.sparsenet-batch.json": "{}",
            "older/x/summary.json": "{}",
        },
        auxiliary=["deep/down/new.csv"],
    )
    assert jobs == {
        "deep/down": ["stations.csv", "observations.csv"],
        "deep/down/net.dat": ["net.dat"],
        "dna/A.msr": ["a.stn", "A.msr"],
        "dna/observed.xml": ["a_stn.xml", "observed.xml"],
        "dna/both.xml": ["both.xml"],
    }
    in_folder = {f"deep/down/{name}.csv" for name in ("truth", "new", "budget")}
    assert strays.keys() == {*in_folder, "dna/b.stn", "dna/c.msr", "lone/marks.csv", "page.xml", ".git", "older"}


def test_files_damaged_beyond_recognition_still_make_networks(tmp_path):
    files = {"a.gkf": "", "b.xml": '<?xml version="1.0"?><gama-lo', "c.stn": STN, "c.msr": "", "d.xlsx": "PK"}
    jobs, strays = sort_out(tmp_path, files | {"e/stations.csv": "id,z\n", "e/observations.csv": "ty"})
    assert jobs.keys() == {"a.gkf", "b.xml", "c.msr", "d.xlsx", "e"}
    assert not strays


def test_backups_geoids_and_other_workbooks_join_no_network(tmp_path):
    table = (levelling(tmp_path / "net") / "observations.csv").read_text()
    copies = ("observations.csv.bak", "observations.csv~", "observations - Copy.csv", "observations.old.csv")
    backups = {f"net/{name}": table for name in copies} | {"dna/g.bak": STN, "dna/g.msr.orig": MSR}
    geoids = {
        "dna/g.geo": "A 4.8 -2.1 3.0\n",
        "grid.bin": "NUM_OREC\x0b\0\0\0",
        "n.csv": "id,undulation\n",
        "n.tif": "II*",
    }
    for name, header in [
        ("invoice", "Invoice,Amount"),
        ("book", "type,from,to,value,sd"),
        ("typo", "typ,from,to,value"),
    ]:
        book = openpyxl.Workbook()
        book.active.append(header.split(","))
        book.save(tmp_path / f"{name}.xlsx")
    jobs, strays = sort_out(
        tmp_path, backups | geoids | {"dna/g.stn": STN, "dna/g.msr": MSR, "net/town_old.csv": table}
    )
    assert jobs == {
        "net": ["stations.csv", "observations.csv", "town_old.csv"],
        "dna/g.msr": ["g.stn", "g.msr"],
        "book.xlsx": ["book.xlsx"],
        "typo.xlsx": ["typo.xlsx"],
    }
    assert all("backup" in strays[name] for name in backups)
    assert all("geoid in a manifest" in strays[name] for name in geoids)
    assert "no sheet" in strays["invoice.xlsx"]


def test_pipes_and_links_to_folders_are_listed_and_not_opened(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    (tmp_path / "loop").symlink_to(tmp_path)
    assert sort_out(tmp_path, {})[1].keys() == {"pipe", "loop"}


def test_names_neither_collide_nor_escape_nor_shadow_results():
    names = ["a", "A", "a", "a/summary.json", "a/outdated", "index.csv", "..", "c:\\x", "caf\udce9", "é" * 200, ""]
    catalogue = Catalogue()
    for name in names:
        catalogue.add(Job(name, []))
    safe = [job.name for job in catalogue.jobs()]
    assert safe[0] == "a"
    assert len({name.lower() for name in safe}) == len(names)
    assert not set(safe[1:]) & set(names)
    assert all(0 < len(part.encode()) < 255 and part[0] != "." for name in safe for part in name.split("/"))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a,b\n1,2", "line 1"),
        ("", "lists no networks"),
        ('[[network]]\nname="../up"\ninputs="a"', "network 1: The name must be"),
        ('[[network]]\nname="/root"\ninputs="a"', "network 1: The name must be"),
        ('[[network]]\nname="a"', "network 1: The inputs"),
        ('[[network]]\nname="a"\ninputs="a"\n' * 2, "network 2: The name a is already taken"),
        ('[[network]]\nname="a"\ninputs="a"\nepoch=2020-01-01', "option epoch"),
        ('reject=true\n[[network]]\nname="a"\ninputs="a"', "reject stands outside"),
    ],
)
def test_a_faulty_manifest_is_refused(tmp_path, text, message):
    (tmp_path / "list.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        list(read_manifest(tmp_path / "list.toml"))
