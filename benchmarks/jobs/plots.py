"""The plot of time and memory against size."""

from pathlib import Path

from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, StrMethodFormatter

STYLES = [("#0072b2", "o"), ("#d55e00", "s"), ("#009e73", "^")]


def scaling(path: str, curves: dict[str, list[list[float]]]) -> None:
    """Each curve is rows of stations, seconds and GB."""
    figure = Figure(figsize=(9, 3.6), layout="constrained")
    for column, title in enumerate(["Whole process (s)", "Peak memory (GB)"], 1):
        axes = figure.add_subplot(1, 2, column, xscale="log", yscale="log", xlabel="Stations", title=title)
        for (kind, rows), (colour, marker) in zip(curves.items(), STYLES, strict=True):
            label = "GNSS" if kind == "gnss" else kind.capitalize()
            axes.plot([row[0] for row in rows], [row[column] for row in rows], color=colour, marker=marker, label=label)
        axes.xaxis.set_major_formatter(StrMethodFormatter("{x:,.0f}"))
        axes.yaxis.get_major_locator().set_params(subs=(1, 2, 5))  # type: ignore[call-arg]
        axes.yaxis.set_major_formatter(StrMethodFormatter("{x:g}"))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_minor_formatter(NullFormatter())
        axes.grid(alpha=0.3)
        axes.legend(frameon=False)
    Path(path).parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=120)
