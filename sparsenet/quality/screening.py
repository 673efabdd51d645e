"""Set aside wild observations before the first solution.

A direction that is half a turn out drags a weak network so far that linear tests blame the wrong observations. The
approximate coordinates expose it at once. What is set aside here is offered again like any other rejection.
"""

from math import radians

import numpy as np

from sparsenet.adjustment.problem import Problem
from sparsenet.adjustment.unknowns import Unknowns
from sparsenet.arrays import Ints
from sparsenet.network.types import ANGULAR, DISTANCES

WILD = radians(3)  # Of an angle, or a distance's misclosure over its length.
OVER_TYPICAL = 30  # Times the median, so that rough approximations make nothing wild.


def wild_rows(problem: Problem) -> Ints:
    """Worst first. Where a third of a station's observations are wild, its coordinates are the likelier fault."""
    observations = problem.observations
    judged = problem.used & (ANGULAR | DISTANCES)[observations.type] & (observations.target >= 0)
    if not judged.any():
        return np.zeros(0, np.int64)
    unknowns = Unknowns(problem)
    size = np.abs(unknowns.first_evaluation().misclosure)
    size[DISTANCES[observations.type]] /= observations.value[DISTANCES[observations.type]]
    wild = judged & (size > max(WILD, OVER_TYPICAL * np.median(size[judged])))
    count = len(problem.start) + 1
    wild_at, all_at = (
        sum(np.bincount(end[rows] + 1, minlength=count) for end in problem.ends) for rows in (wild, judged)
    )
    doubtful = (3 * np.asarray(wild_at) > all_at)[1:] & unknowns.adjusted.any(axis=1)
    rows = np.flatnonzero(wild & ~problem.rows_at(doubtful))
    most = problem.options.max_rejections
    return rows[np.argsort(-size[rows], kind="stable")][: min(len(size) // 10 + 1, len(size) if most is None else most)]
