"""The matrix of a SINEX solution, as the covariances of chosen parameters."""

import numpy as np
import polars as pl

from sparsenet.arrays import Floats, Ints
from sparsenet.errors import Problems, place
from sparsenet.io.limits import MAX_BLOCK
from sparsenet.io.sinex.blocks import Block

Triplets = tuple[Ints, Ints, Floats]


def covariances(block: Block, indices: Ints, chosen: Ints) -> tuple[Floats, Triplets]:
    """Variances, and covariances between distinct parameters, both numbered by their place in `chosen`.

    `indices` are the file's numbers of all its parameters, and `chosen` are places among them. The others are
    marginalised, not held.
    """
    if (
        len(block.options) != 2
        or block.options[0] not in ("L", "U")
        or block.options[1] not in ("COVA", "CORR", "INFO")
    ):
        raise block.fault(f"{block.name} must be followed by L or U, and by COVA, CORR or INFO.")
    first, second, value = _entries(block, indices)
    diagonal = np.zeros(len(indices))
    diagonal[first[first == second]] = value[first == second]
    if block.options[1] == "INFO":
        return _inverted(block, (first, second, value), len(indices), chosen)
    if block.options[1] == "CORR":  # Standard deviations stand on the diagonal.
        value = value * diagonal[first] * diagonal[second]
        diagonal = diagonal * np.abs(diagonal)
    slot = np.full(len(indices), -1)
    slot[chosen] = np.arange(len(chosen))
    kept = (slot[first] >= 0) & (slot[second] >= 0) & (first != second) & (value != 0)
    return diagonal[chosen], (slot[first[kept]], slot[second[kept]], value[kept])


def _entries(block: Block, indices: Ints) -> Triplets:
    """Each line holds a row, a column, and up to three values from that column on."""
    text, words = pl.col("text"), pl.col("words")
    table = (
        pl.DataFrame({"text": pl.Series([block.text]).str.split("\n")[0]})
        .with_row_index("line", block.line)
        .filter(~text.str.starts_with("*") & (text.str.strip_chars() != ""))
        .select("line", words=text.str.replace_many(["D", "d"], ["E", "E"]).str.extract_all(r"\S+"))
        .select(
            "line",
            *(words.list.get(i, null_on_oob=True).cast(pl.Float64, strict=False).alias(str(i)) for i in range(5)),
            count=words.list.len(),
        )
    )
    line, count = table["line"].to_numpy(), table["count"].to_numpy()
    cells = table.drop("line", "count").to_numpy()
    problems = Problems()

    def refuse(lines: Ints, reason: str) -> None:
        problems.add_each(np.unique(lines), lambda number: f"{place(block.file, number)}: {reason}.")

    malformed = (count < 3) | (np.isfinite(cells).sum(axis=1) != count)
    refuse(line[malformed], "expected two parameter numbers and one to three values")
    problems.raise_if_any()
    at, step = np.nonzero(np.isfinite(cells[:, 2:]))
    row, column, value, line = cells[at, 0], cells[at, 1] + step, cells[at, step + 2], line[at]
    beyond = (column > row) if block.options[0] == "L" else (column < row)
    refuse(line[beyond & (value != 0)], f"a value lies outside the triangle {block.options[0]} that the block names")
    order = np.argsort(indices)
    first, second = (order.take(np.searchsorted(indices[order], end), mode="clip") for end in (row, column))
    unknown = (indices[first] != row) | (indices[second] != column)
    refuse(line[unknown & (value != 0)], "a value belongs to a parameter that SOLUTION/ESTIMATE does not have")
    kept = ~beyond & ~unknown  # Some programs fill their lines with zeros.
    first, second, value, line = first[kept], second[kept], value[kept], line[kept]
    refuse(line[~pl.Series(first * len(indices) + second).is_first_distinct().to_numpy()], "a value is given twice")
    problems.raise_if_any()
    return first, second, value


def _inverted(block: Block, entries: Triplets, count: int, chosen: Ints) -> tuple[Floats, Triplets]:
    from scipy.linalg import LinAlgError, cho_factor, cho_solve

    if count > MAX_BLOCK:
        raise block.fault(f"the INFO matrix has {count:,} parameters, and the limit is {MAX_BLOCK:,}.")
    first, second, value = entries
    information = np.zeros((count, count), order="F")
    information[first, second] = information[second, first] = value
    columns = np.zeros((count, len(chosen)), order="F")
    columns[chosen, np.arange(len(chosen))] = 1
    try:
        covariance = cho_solve(cho_factor(information, overwrite_a=True), columns, overwrite_b=True)[chosen]
    except (LinAlgError, ValueError):
        raise block.fault("the INFO matrix is not positive definite, so the solution has no covariance.") from None
    above = np.nonzero(np.triu(covariance, 1))
    return covariance.diagonal().copy(), (above[0], above[1], covariance[above])
