"""The verdict of a result, as a notebook shows it."""

from sparsenet.report.assets import joined, template
from sparsenet.report.verdict import Limits, verdict
from sparsenet.results.result import Result


def summary_html(result: Result) -> str:
    """A fragment with no script, whose styles reach nothing outside it."""
    context = verdict(result, Limits.of(result.summary))
    return template("notebook").render(context, style=joined("styles/verdict.css"), linked=False)
