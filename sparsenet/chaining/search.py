"""Small nonlinear least-squares problems, solved from many starts at once."""

from collections.abc import Callable

import numpy as np

from sparsenet.arrays import Floats

STEP = 1e-7
MOST_ITERATIONS = 60


def descend(residuals: Callable[[Floats], Floats], starts: Floats) -> tuple[Floats, Floats, Floats]:
    """Levenberg-Marquardt from (..., p) starts. Returns the solutions, their residuals and their Jacobians.

    The parameters must be of order one, and `residuals` must accept further leading axes.
    """
    size = starts.shape[-1]
    nudges = (STEP * np.eye(size)).reshape(size, *[1] * (starts.ndim - 1), size)
    solution, value = starts, residuals(starts)
    damping = np.full(starts.shape[:-1], 1e-3)
    for _ in range(MOST_ITERATIONS):
        jacobian = np.nan_to_num(np.moveaxis((residuals(solution + nudges) - value) / STEP, 0, -1))
        normal = jacobian.swapaxes(-1, -2) @ jacobian
        ridge = damping * np.trace(normal, axis1=-2, axis2=-1) + 1e-30
        right = jacobian.swapaxes(-1, -2) @ np.nan_to_num(value)[..., None]
        step = -np.linalg.solve(normal + ridge[..., None, None] * np.eye(size), right)[..., 0]
        if np.abs(step).max() < 1e-8:
            break
        trial = residuals(solution + step)
        better = (trial**2).sum(axis=-1) < (value**2).sum(axis=-1)
        solution = np.where(better[..., None], solution + step, solution)
        value = np.where(better[..., None], trial, value)
        damping = np.clip(np.where(better, damping / 10, damping * 10), 1e-12, 1e12)
    return solution, value, jacobian
