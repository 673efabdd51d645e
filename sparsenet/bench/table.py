"""The trials as plain text, one column for each."""

from collections.abc import Sequence

from sparsenet.bench.trial import STAGES, Trial

# The label, the field, its unit and its format.
FIGURES = [
    ("nonzeros in L", "factor_nonzeros", 1, ",.0f"),
    ("fill", "fill", 1, ".2f"),
    ("flops", "flops", 1, ".3g"),
    ("memory estimate (MB)", "memory_estimate", 1e6, ",.0f"),
    ("peak memory (MB)", "peak_memory", 1e6, ",.0f"),
    ("vTPv", "vtpv", 1, ".10g"),
    ("solve error", "solve_error", 1, ".1e"),
    ("inverse error", "inverse_error", 1, ".1e"),
    ("trace error", "trace_error", 1, ".1e"),
]


def format_trials(trials: Sequence[Trial]) -> str:
    """The figures of trials that succeeded."""
    rows = [["solver", *(trial["solver"] for trial in trials)], ["ordering", *map(_ordering, trials)]]
    for stage in (*STAGES, "total"):
        rows.append([f"{stage} (s)", *(f"{trial['seconds'][stage]:.3f}" for trial in trials)])
    for label, field, unit, style in FIGURES:
        rows.append([label, *(format(trial[field] / unit, style) for trial in trials)])
    left, *widths = (max(map(len, column)) for column in zip(*rows, strict=True))
    return "\n".join("   ".join([label.ljust(left), *map(str.rjust, cells, widths)]) for label, *cells in rows)


def _ordering(trial: Trial) -> str:
    return f"auto: {trial['ordering_used']}" if trial["ordering"] == "auto" else trial["ordering"]
