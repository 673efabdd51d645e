"""The templates, styles and scripts, read once in each process."""

from functools import cache
from pathlib import Path

from jinja2 import Environment, FileSystemLoader, StrictUndefined, Template
from markupsafe import Markup

from sparsenet.report.verdict import figure

HOME = Path(__file__).parent


@cache
def _environment() -> Environment:
    environment = Environment(
        loader=FileSystemLoader(HOME / "templates"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    environment.filters |= {"figure": figure, "thousands": "{:,}".format}
    return environment


def template(name: str) -> Template:
    return _environment().get_template(f"{name}.html.jinja")


@cache
def joined(*names: str) -> Markup:
    """Files of our own, one after another, to stand in a page unescaped."""
    return Markup("\n".join((HOME / name).read_text(encoding="utf-8") for name in names))
