"""A short readable summary, for the terminal and the prompt."""

from typing import TYPE_CHECKING

import numpy as np

from sparsenet.network.model import observation_label, observation_place

if TYPE_CHECKING:
    from sparsenet.results.result import Result

MOST_LISTED = 10


def summary_lines(result: "Result") -> list[str]:
    summary = result.summary
    iterations = f"{summary.iterations} iteration{'s' * (summary.iterations != 1)}"
    lines = [f"Converged in {iterations} ({summary.model} model, {summary.solver})."]
    left_out = [f"{count:,} {name}" for name in ("undetermined", "floating") if (count := getattr(summary, name))]
    facts = [
        ("Stations", f"{summary.stations:,}" + (f" ({', '.join(left_out)})" if left_out else "")),
        ("Observations", f"{summary.observations:,}"),
        ("Unknowns", f"{summary.unknowns:,}" + f" (datum defect {summary.datum_defect})" * bool(summary.datum_defect)),
        ("Degrees of freedom", f"{summary.dof:,}"),
        *_tests(result),
        *_weakest(result),
        *_groups(result),
        *_rejections(result),
    ]
    return lines + [f"  {name:<20}{text}" for name, text in facts]


def _tests(result: "Result") -> list[tuple[str, str]]:
    summary, solution = result.summary, result._solution
    if summary.variance_factor is None:
        return []
    test = summary.global_test["two_sided"]
    side = "too large" if summary.vtpv > test["upper"] else "smaller than the weights expect"
    verdict = "passed" if test["passed"] else f"FAILED, residuals {side}"
    bounds = f"{test['lower']:.6g} to {test['upper']:.6g} at {summary.global_test['confidence']:.4g}"
    facts = [
        ("Variance factor", f"{summary.variance_factor:.5g}"),
        ("Global test", f"{verdict} (vTPv {summary.vtpv:.6g}; bounds {bounds})"),
    ]
    w = np.abs(solution.precision.rows.w)
    if not np.isnan(w).all():
        row, network = int(np.nanargmax(w)), solution.problem.network
        facts.append(
            ("Largest |w|", f"{w[row]:.2f}, {observation_label(network, row)} ({observation_place(network, row)})")
        )
    return facts


def _weakest(result: "Result") -> list[tuple[str, str]]:
    coordinates, scaling = result.coordinates, result.summary.sigma.replace("ap", "a p")
    facts = []
    for name, column in [
        ("Largest ellipse", "ellipse_a"),
        ("Largest height sd", "sd_z"),
        ("Largest height sd", "sd_u"),
    ]:
        row = coordinates[column].arg_max() if column in coordinates else None
        if row is not None and coordinates[column][row] > 0:
            facts.append((name, f"{1000 * coordinates[column][row]:.2f} mm at {coordinates['id'][row]} ({scaling})"))
    return facts


def _groups(result: "Result") -> list[tuple[str, str]]:
    options = result.summary.options
    groups = [(name, group) for name, group in result.summary.groups.items() if group["variance_factor"] is not None]
    if len(groups) < 2 and not (options["variance_components"] or options["rescale"]):
        return []
    texts = [
        f"{name} {group['variance_factor']:.4g}" + (f" +/- {sd:.2g}" if (sd := group["variance_factor_sd"]) else "")
        for name, group in groups[:MOST_LISTED]
    ]
    return _listing("Factors by group", texts, len(groups), "summary.json")


def _rejections(result: "Result") -> list[tuple[str, str]]:
    rejections = result.rejections
    if rejections is None:
        return []
    texts = [
        f"{row['type']} {row['from']}{' to ' + row['to'] if row['to'] else ''} ({row['file']}, line {row['line']}): "
        f"error {row['estimated_error']:.4g} {row['unit']}, statistic {row['statistic']:.1f}, round {row['round']}"
        for row in rejections.head(MOST_LISTED).iter_rows(named=True)
    ]
    return [("Rejected", f"{rejections.height:,}"), *_listing("", texts, rejections.height, "rejections.csv")]


def _listing(name: str, texts: list[str], total: int, home: str) -> list[tuple[str, str]]:
    if total > len(texts):
        texts = [*texts, f"and {total - len(texts):,} more in {home}"]
    return [(name if at == 0 else "", text) for at, text in enumerate(texts)]
