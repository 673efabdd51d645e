"""What a reader must know first: the findings, what was rejected or left out, and the weakest places."""

from dataclasses import dataclass
from math import expm1, floor, log, log10, sqrt
from typing import Any

import numpy as np
from scipy.special import betaincinv, ndtri

from sparsenet.adjustment.problem import Status
from sparsenet.arrays import Floats
from sparsenet.network.types import ANGULAR, TYPE_BY_NAME
from sparsenet.report.selection import largest, station_weakness
from sparsenet.report.tables import short_names, with_short_names
from sparsenet.results.result import Result
from sparsenet.results.summary import Summary

MOST_LISTED = 5
MOST_WARNINGS = 200
LONGEST_TEXT = 2000


@dataclass(frozen=True)
class Limits:
    """Critical values for one observation at --alpha."""

    w: float
    tau: float | None

    @staticmethod
    def of(summary: Summary) -> "Limits":
        alpha, dof = summary.options["alpha"], summary.dof
        tau = sqrt(dof * (1 - betaincinv((dof - 1) / 2, 0.5, alpha))) if dof > 1 else None
        return Limits(float(-ndtri(alpha / 2)), tau)


@dataclass(frozen=True)
class Finding:
    topic: str
    tone: str  # "good", "note" or "bad".
    headline: str
    detail: str


def figure(value: float, digits: int = 4) -> str:
    """A number with at least so many significant digits, and an exponent only where it is extreme."""
    if not 1e-5 <= abs(value) < 1e12:
        return f"{value:.{digits}g}".replace("-", "−")
    return f"{value:,.{max(digits - 1 - floor(log10(abs(value))), 0)}f}".replace("-", "−")


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def verdict(result: Result, limits: Limits) -> dict[str, Any]:
    """The context of templates/verdict.html.jinja."""
    summary, residuals, solution = result.summary, result.residuals, result._solution
    size, redundancy = np.abs(residuals["w"].to_numpy()), residuals["redundancy"].to_numpy()
    files = short_names(result)
    lost = np.flatnonzero(solution.problem.lost.any(axis=1))[:MOST_LISTED].tolist()
    names = result.coordinates["id"]
    ellipses, heights = (
        [(names[at], figure(1000 * sizes[at], 3)) for at in largest(sizes, MOST_LISTED).tolist() if sizes[at] > 0]
        for sizes in station_weakness(result)
    )
    return {
        "summary": summary,
        "findings": [_convergence(summary), _global_test(summary), _outliers(summary, size, limits), _left_out(result)],
        "rejected": _rejected(result),
        "undetermined": [(names[at], with_short_names(result.coordinates["reason"][at] or "", files)) for at in lost],
        "warnings": [shortened(with_short_names(text, files)) for text in summary.warnings[:MOST_WARNINGS]],
        "ellipses": ellipses,
        "heights": heights,
        "worst": _observations(result, size),
        "least_checked": _observations(result, -redundancy),
        "limits": limits,
        "scaling": summary.sigma.replace("ap", "a p"),
    }


def shortened(text: str) -> str:
    return text if len(text) <= LONGEST_TEXT else text[:LONGEST_TEXT] + " … (the rest is in summary.json)"


def _convergence(summary: Summary) -> Finding:
    iterations = counted(summary.iterations, "iteration")
    if not summary.converged:
        return Finding("Solution", "bad", "Not converged", f"Stopped after {iterations}.")
    datum = f" Free network, with a datum defect of {summary.datum_defect}." if summary.datum_defect else ""
    return Finding("Solution", "good", "Converged", f"In {iterations}, in the {summary.model} model.{datum}")


def _global_test(summary: Summary) -> Finding:
    factor, test = summary.variance_factor, summary.global_test["fisher"]
    if factor is None:
        return Finding("Global test", "note", "Not possible", "With no degrees of freedom, nothing is checked.")
    digits = 3 if test["upper"] - test["lower"] > 0.2 else 4 if test["upper"] - test["lower"] > 0.02 else 5
    bounds = f"{figure(test['lower'], digits)} to {figure(test['upper'], digits)}"
    where = "within" if test["passed"] else "above" if factor > test["upper"] else "below"
    detail = f"The variance factor {figure(factor, digits)} is {where} the range {bounds} "
    detail += f"(χ², {100 * summary.global_test['confidence']:g}%)."
    if test["passed"]:
        return Finding("Global test", "good", "Passed", detail)
    if where == "above":
        return Finding("Global test", "bad", "Failed", f"{detail} Residuals are larger than the weights allow.")
    return Finding("Global test", "note", "Failed on the low side", f"{detail} The weights are pessimistic.")


def _outliers(summary: Summary, size: Floats, limits: Limits) -> Finding:
    tested, over = int((size >= 0).sum()), int((size > limits.w).sum())
    rejected = f"{summary.rejected:,} rejected"
    if not tested:
        return Finding(
            "Gross errors", "note", rejected if summary.rejected else "Not tested", "No observation has a w."
        )
    alpha, worst = summary.options["alpha"], float(np.nanmax(size))
    # Among many observations some exceed the limit for one by chance, so the alarm is Šidák's for them all.
    family = -ndtri(min(alpha, -expm1(log(summary.global_test["confidence"]) / tested)) / 2)
    detail = f"The largest |w| {'left ' * bool(summary.rejected)}is {figure(worst, 3)}"
    if over:
        chance = f", where chance explains about {alpha * tested:,.0f}" if alpha * tested >= 0.5 else ""
        detail += f". {over:,} of {tested:,} {'exceeds' if over == 1 else 'exceed'} {limits.w:.2f}{chance}."
    else:
        detail += f", within the limit of {limits.w:.2f}."
    if worst <= family:
        return Finding("Gross errors", *(("note", rejected) if summary.rejected else ("good", "None found")), detail)
    if summary.rejected:
        return Finding("Gross errors", "bad", f"{rejected}, more suspected", detail)
    if over > max(tested / 4, 50):
        return Finding(
            "Gross errors", "bad", "Weights in doubt", f"{detail} The weights are the likely cause, so judge by τ."
        )
    return Finding("Gross errors", "bad", "Suspected", f"{detail} Nothing was rejected.")


def _left_out(result: Result) -> Finding:
    summary, status = result.summary, result._solution.problem.status
    unusable, ignored = (int((status == code).sum()) for code in (Status.UNUSABLE, Status.IGNORED))
    counts = [
        (summary.undetermined, "station", "undetermined"),
        (unusable, "observation", "unusable"),
        (summary.floating, "station", "not tied to the control"),
        (ignored, "observation", "ignored, as the input asks"),
    ]
    detail = " ".join(f"{counted(count, noun)} {state}." for count, noun, state in counts if count)
    if not detail:
        return Finding(
            "Left out", "good", "Nothing else" if summary.rejected else "Nothing", "Every station is determined."
        )
    count, noun, _ = next(entry for entry in counts if entry[0])
    if not (summary.undetermined or unusable) and summary.floating:
        return Finding("Left out", "bad", f"{count:,} floating", detail)
    return Finding("Left out", "bad" if summary.undetermined or unusable else "note", counted(count, noun), detail)


def _identity(row: dict[str, Any], files: dict[str, str]) -> dict[str, Any]:
    name = f"{row['type'].replace('_', ' ')} {row.get('component') or ''}".strip()
    place = files[row["file"]] + (f", line {row['line']}" if row["line"] else "")
    return row | {"name": name, "place": place}


def _small(value: float | None, kind: str) -> str:
    if value is None:
        return "none"
    if kind in TYPE_BY_NAME and ANGULAR[TYPE_BY_NAME[kind]]:
        return figure(value, 3) + "″"
    return f"{figure(value, 4)} m" if abs(value) >= 1 else f"{figure(1000 * value, 3)} mm"


def _observations(result: Result, badness: Floats) -> list[dict[str, Any]]:
    """The worst few. A vector is listed once, by its worst component."""
    found: dict[int, dict[str, Any]] = {}
    for at in largest(badness, 3 * MOST_LISTED).tolist():
        row = result.residuals.row(at, named=True)
        found.setdefault(at - "xyz".index(row["component"] or "x"), row)
    files = short_names(result)
    return [
        _identity(row, files) | {key: _small(row[key], row["type"]) for key in ("residual", "mdb")}
        for row in list(found.values())[:MOST_LISTED]
    ]


def _rejected(result: Result) -> list[dict[str, Any]]:
    rejections = result.rejections
    if rejections is None or not rejections.height:
        return []
    worst = largest(rejections["statistic"].to_numpy(), MOST_LISTED)
    found = (rejections.row(at, named=True) for at in worst.tolist())
    return [
        _identity(row, short_names(result)) | {"error": _small(row["estimated_error"], row["type"])} for row in found
    ]
