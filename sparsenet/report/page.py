"""Write report.html."""

from html import escape
from pathlib import Path

from sparsenet.results.result import Result


def write_report(result: Result, path: Path) -> None:
    page = f"<!doctype html><meta charset=utf-8><title>Adjustment report</title><pre>{escape(repr(result))}</pre>"
    path.write_text(page, encoding="utf-8", errors="backslashreplace")
