"""The manual's examples run, and its links lead somewhere."""

import json
import os
import re
import shutil
import subprocess
import sys
from pathlib import Path
from urllib.parse import unquote, urlsplit

import pytest
from markdown_it import MarkdownIt

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", ROOT / "data" / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SET_UP = re.compile(r"^\s*(\w+=\S*\s+)*(make|(\S*/)?pip3?|\S*python\S* -m pip|git clone)(\s|$)", re.MULTILINE)

# One process for a page, so that its Python blocks share their names.
RUNNER = """
import json, subprocess, sys
names = {"__name__": "__main__"}
for language, line, code in json.load(sys.stdin):
    print(f"--- the {language} block at line {line}", flush=True)
    if language == "python":
        exec(compile("\\n" * line + code, sys.argv[1], "exec"), names)
    elif subprocess.run(["bash", "-e", "-c", code], stdin=subprocess.DEVNULL).returncode:
        sys.exit(f"{sys.argv[1]}, line {line}: the block failed.")
"""


def tokens(page):
    return MarkdownIt("commonmark").enable("table").parse(page.read_text(encoding="utf-8"))


def examples(page):
    """Language, line and code of each block, but for those that install the product."""
    blocks = [(token.info.strip(), token.map[0] + 1, token.content) for token in tokens(page) if token.type == "fence"]
    return [block for block in blocks if block[0] == "python" or (block[0] == "sh" and not SET_UP.search(block[2]))]


def run_examples(page, folder):
    shutil.copytree(ROOT / "data", folder / "data")
    (folder / ".venv").symlink_to(sys.prefix)
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    return subprocess.run(
        [sys.executable, "-c", RUNNER, str(page)],
        input=json.dumps(examples(page)),
        cwd=folder,
        env=os.environ | {"PATH": path},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        timeout=900,
    )


def anchors(page):
    """The names that GitHub gives to a page's headings."""
    parsed = tokens(page)
    titles = [parsed[at + 1].content for at, token in enumerate(parsed) if token.type == "heading_open"]
    return {re.sub(r"[^\w\- ]", "", title.lower()).replace(" ", "-") for title in titles}


def broken_links(page):
    inline = [child for token in tokens(page) for child in token.children or []]
    for link in (child.attrs.get("href") or child.attrs.get("src") for child in inline):
        if not link or (parts := urlsplit(link)).scheme:
            continue
        target = page.parent / unquote(parts.path) if parts.path else page
        if not target.exists() or (
            parts.fragment and target.suffix == ".md" and unquote(parts.fragment) not in anchors(target)
        ):
            yield link


def name(page):
    return page.relative_to(ROOT).as_posix()


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=name)
def test_the_examples_run(page, tmp_path):
    done = run_examples(page, tmp_path)
    assert done.returncode == 0, done.stdout[-5000:]


@pytest.mark.parametrize("page", PAGES, ids=name)
def test_relative_links_lead_somewhere(page):
    assert list(broken_links(page)) == []


def test_a_faulty_page_is_caught(tmp_path):
    page = tmp_path / "page.md"
    page.write_text(
        "# A title\n[good](#a-title) [bad](#another) ![gone](gone.png)\n"
        "```sh\nmake demo\n```\n```python\nx = 1\n```\n```python\nassert x\n```\n```sh\nfalse\ntrue\n```\n"
    )
    assert list(broken_links(page)) == ["#another", "gone.png"]
    done = run_examples(page, tmp_path)
    assert done.returncode == 1 and "line 12: the block failed" in done.stdout
