"""The textbook adjustment of a Survey, with dense matrices and numerical Jacobians."""

from types import SimpleNamespace

import numpy as np

from tests.support.networks import ANGULAR, HEIGHT_ONLY, PLANE_ONLY, measure


def dense_adjustment(survey, defect=0):
    """A free network takes the solution that least moves its datum stations, by an S-transformation of N⁺."""
    kept = [at for at, row in enumerate(survey.rows) if not row.get("ignore")]
    rows, covariance = [survey.rows[at] for at in kept], survey.covariance()[np.ix_(kept, kept)]
    involved = {
        (row[end], axis)
        for row in rows
        for end in ("from", "to", "backsight")
        for axis in ("z" if row["type"] in HEIGHT_ONLY else "xy" if row["type"] in PLANE_ONLY else "xyz")
        if row.get(end) and axis not in survey.fix.get(row[end], "")
    }
    coordinates = sorted(involved)
    sets = sorted({row["from"] for row in rows if row["type"] in ("direction", "pseudorange")})
    start = {name: np.array(survey.approximate.get(name, point), float) for name, point in survey.truth.items()}
    angular = np.array([row["type"] in ANGULAR for row in rows])

    def misclosure(values):
        points = {name: point.copy() for name, point in start.items()}
        for (name, axis), value in zip(coordinates, values, strict=False):
            points[name]["xyz".index(axis)] = value
        offset = dict(zip(sets, values[len(coordinates) :], strict=True))
        sign = {"direction": -1, "pseudorange": 1}
        gap = np.array(
            [
                measure(row, points) + sign.get(row["type"], 0) * offset.get(row["from"], 0) - row["value"]
                for row in rows
            ]
        )
        return np.where(angular, np.angle(np.exp(1j * gap)), gap)

    first = [
        next(row for row in rows if row["from"] == name and row["type"] in ("direction", "pseudorange"))
        for name in sets
    ]
    initial = np.array(
        [start[name]["xyz".index(axis)] for name, axis in coordinates]
        + [(measure(row, start) - row["value"]) * (1 if row["type"] == "direction" else -1) for row in first]
    )
    carrier = [not survey.datum or axis in survey.datum.get(name, "") for name, axis in coordinates] + [0] * len(sets)
    values, weights = initial.copy(), np.linalg.inv(covariance)
    for _ in range(5):
        design = np.column_stack(
            [(misclosure(values + step) - misclosure(values - step)) / 2e-3 for step in 1e-3 * np.eye(len(values))]
        )
        normal = design.T @ weights @ design
        stiffness, modes = np.linalg.eigh(normal)
        cofactors = modes[:, defect:] / stiffness[defect:] @ modes[:, defect:].T
        null = modes[:, :defect]
        border = null * np.array(carrier)[:, None]
        transform = np.eye(len(values)) - null @ np.linalg.solve(border.T @ null, border.T)
        values = initial + transform @ (values - cofactors @ design.T @ weights @ misclosure(values) - initial)
    cofactors = transform @ cofactors @ transform.T
    residuals = misclosure(values)
    adjusted = design @ cofactors @ design.T
    return SimpleNamespace(
        coordinates=coordinates,
        sets=sets,
        values=values,
        cofactors=cofactors,
        residuals=residuals,
        angular=angular,
        design=design,
        weights=weights,
        normal=normal,
        adjusted=adjusted,
        residual_cofactors=covariance - adjusted,
        vtpv=residuals @ weights @ residuals,
        dof=len(rows) - len(values) + defect,
    )
