"""A user's function, with its Jacobian given or found numerically."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse

from sparsenet.arrays import Floats
from sparsenet.errors import AdjustmentError, InputError
from sparsenet.lsq.inputs import matrix, numbered, real_array

EPSILON = float(np.finfo(float).eps)
# Of the argument, or of 1 if that is more. It has few bits, so that it adds exactly, and fits no round period.
FIRST_STEP = 181 / 2**14
SHRINK = 8.0
MOST_STEPS = 24
# Errors of a derivative, relative to its size.
WANTED_ERROR, ROUNDING_TAKES_OVER, WORST_ERROR, WORST_WHEN_FAINT = 1e-8, 1e-5, 1e-3, 0.1


class Function:
    """A function from vectors to vectors of `size` (or of the first size seen), or a matrix that stands for one."""

    def __init__(self, given: Any, jacobian: Any, name: str, size: int | None, arguments: int | None) -> None:
        self.name, self.size, self.arguments = name, size, arguments
        self._given, self._jacobian = given, jacobian
        self.is_linear = not callable(given)
        if self.is_linear:
            if jacobian is not None:
                raise InputError(f"{name} is a matrix, so it is its own Jacobian: leave jacobian out.")
            self._jacobian = matrix(given, name, size, arguments)
            self._given = self._jacobian.dot
            self.size, self.arguments = self._jacobian.shape

    def __call__(self, point: Floats) -> Floats:
        values = np.atleast_1d(real_array(self._given(point.copy()), f"The result of {self.name}"))
        self.size = self.size or len(values)
        if values.shape != (self.size,) or not self.size:
            raise InputError(f"{self.name} must return a vector of {self.size or 'some'} values, not {values.shape}.")
        return values

    def finite(self, point: Floats, where: str) -> Floats:
        values = self(point)
        if not np.isfinite(values).all():
            bad = numbered("value", np.flatnonzero(~np.isfinite(values)))
            raise InputError(f"{self.name} is not finite {where}: see its {bad}.")
        return values

    def tried(self, point: Floats) -> Floats:
        """The values at a point of our own choosing: NaN if that is outside the function's domain."""
        try:
            with np.errstate(all="ignore"):
                return self(point)
        except InputError:
            raise
        except (ArithmeticError, ValueError):
            return np.full(self.size or 0, np.nan)

    def jacobian(self, point: Floats, values: Floats, describe: Callable[[int], str]) -> sparse.csr_array:
        """The partials at `point`, where the function has these `values`. `describe` names an argument."""
        if self._jacobian is not None:
            given = self._jacobian(point.copy()) if callable(self._jacobian) else self._jacobian
            return matrix(given, "jacobian", len(values), len(point))
        rows, partials = [], []
        for argument in range(len(point)):
            with np.errstate(all="ignore"):
                column = _differentiate(self.tried, point, values, argument)
            if column is None:
                raise AdjustmentError(
                    f"{self.name} cannot be differentiated by {describe(argument)} at {point[argument]:.10g}. "
                    "It may jump there, as an angle does where it wraps. Make it smooth, or give jacobian."
                )
            rows.append(np.flatnonzero(column))
            partials.append(column[rows[-1]])
        arrays = np.concatenate(partials), np.concatenate(rows), np.cumsum([0, *map(len, rows)])
        return sparse.csc_array(arrays, shape=(len(values), len(point))).tocsr()


def _differentiate(function: Callable[[Floats], Floats], point: Floats, values: Floats, argument: int) -> Floats | None:
    """One column of the Jacobian, by extrapolated central differences. None if it does not settle.

    No one step suits both a map coordinate of millions in a 10 m line and a coefficient of 1e-9. So the step shrinks,
    and each value keeps the estimate that agreed best with the one before.
    """
    best, least_error = np.zeros(len(values)), np.full(len(values), np.inf)
    is_open, is_levelling = np.ones(len(values), bool), np.zeros(len(values), bool)
    last_slope = last_steepest = np.full(len(values), np.nan)
    step = FIRST_STEP * 2.0 ** np.floor(np.log2(max(abs(point[argument]), 1.0)))
    for _ in range(MOST_STEPS):
        ahead, behind = point.copy(), point.copy()
        ahead[argument] += step
        behind[argument] -= step
        if ahead[argument] == behind[argument] or not is_open.any():
            break
        rise, fall = function(ahead) - values, function(behind) - values
        slope = (rise - fall) / (ahead[argument] - behind[argument])
        steepest = np.maximum(abs(rise), abs(fall)) / step
        change = slope - last_slope
        error = np.maximum(abs(change) - 4 * EPSILON * abs(values) / step, 0.0) / steepest
        # Estimates also agree across a kink, and on the far flanks of a narrow peak. The chords tell these apart.
        is_straight = (abs(slope) >= 0.75 * steepest) & (steepest <= 2 * last_steepest)
        is_levelling = steepest <= last_steepest / 2
        improves = is_open & (error < least_error) & (is_straight | is_levelling)
        best[improves], least_error[improves] = (slope + change / (SHRINK**2 - 1))[improves], error[improves]
        # A value that stops moving is flat here, or depends so faintly on the argument that rounding hides it.
        is_flat = is_open & (steepest == 0)
        best[is_flat & (least_error > WORST_WHEN_FAINT)], least_error[is_flat] = 0.0, 0.0
        is_open &= (least_error > WANTED_ERROR) & (improves | (least_error > ROUNDING_TAKES_OVER))
        last_slope, last_steepest, step = slope, steepest, step / SHRINK
    best[is_open & is_levelling] = 0.0
    return best if ((least_error <= WORST_ERROR) | (is_open & is_levelling)).all() else None
