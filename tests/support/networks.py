"""Small random networks in the local model, observed by geometry that shares no code with the engine."""

from dataclasses import dataclass, field
from itertools import combinations

import numpy as np

import sparsenet
from sparsenet.linalg.solvers import available_solvers

SOLVERS = available_solvers()
ARCSECOND = np.pi / 648000
ANGULAR = {"direction", "angle", "azimuth", "zenith", "vertical_angle"}
HEIGHT_ONLY = {"height_difference", "z", "dz"}
PLANE_ONLY = {"distance", "direction", "angle", "azimuth", "x", "y", "dx", "dy"}


def measure(row, points):
    """The value of one observation in metres or radians, before any orientation or clock."""
    kind, start = row["type"], points[row["from"]]
    if kind in "xyz":
        return start["xyz".index(kind)]
    east, north, up = points[row["to"]] - start
    rise = up + row.get("target_height", 0) - row.get("instrument_height", 0)
    if kind == "angle":
        back = points[row["backsight"]] - start
        return np.arctan2(east, north) - np.arctan2(back[0], back[1])
    return {
        "height_difference": up,
        "dx": east,
        "dy": north,
        "dz": up,
        "distance": np.hypot(east, north),
        "slope_distance": np.linalg.norm([east, north, rise]),
        "pseudorange": np.linalg.norm([east, north, rise]),
        "direction": np.arctan2(east, north),
        "azimuth": np.arctan2(east, north),
        "zenith": np.arctan2(np.hypot(east, north), rise),
        "vertical_angle": np.arctan2(rise, np.hypot(east, north)),
    }[kind]


@dataclass
class Survey:
    """Rows are in metres and radians. Vectors are rows dx, dy, dz, and come after all others."""

    truth: dict
    fix: dict
    rows: list = field(default_factory=list)
    correlations: dict = field(default_factory=dict)  # By pair of row numbers.
    approximate: dict = field(default_factory=dict)
    datum: dict = field(default_factory=dict)

    def add(self, kind, start, end=None, sd=None, error=0.0, **extra):
        row = {
            "type": kind,
            "from": start,
            "to": end,
            "sd": sd or (2 * ARCSECOND if kind in ANGULAR else 0.002),
        } | extra
        row["value"] = measure(row, self.truth) + error
        self.rows.append(row)
        return row

    def covariance(self):
        correlation = np.eye(len(self.rows))
        for (first, second), value in self.correlations.items():
            correlation[first, second] = correlation[second, first] = value
        sd = np.array([row["sd"] for row in self.rows])
        return correlation * np.outer(sd, sd)

    def add_noise(self, rng):
        for row, error in zip(
            self.rows, np.linalg.cholesky(self.covariance()) @ rng.standard_normal(len(self.rows)), strict=True
        ):
            row["value"] += error

    def tables(self):
        stations = [
            {"id": name, "fix": self.fix.get(name), "datum": self.datum.get(name)}
            | dict(zip("xyz", self.approximate.get(name, point), strict=True))
            for name, point in self.truth.items()
        ]
        covariance, observations, vectors, ids, units = self.covariance(), [], [], [], []
        for at, row in enumerate(self.rows):
            angular = row["type"] in ANGULAR
            units.append(ARCSECOND if angular else 1.0)
            if row["type"] not in ("dx", "dy", "dz"):
                ids.append(f"o{at}")
                value = np.degrees(row["value"]) if angular else row["value"]
                observations.append(row | {"id": ids[-1], "value": value, "sd": row["sd"] / units[-1]})
            elif row["type"] == "dx":
                ids += [f"v{at}.{axis}" for axis in "xyz"]
                vector = {"id": f"v{at}", "from": row["from"], "to": row["to"], "ignore": row.get("ignore")}
                vector |= {f"d{axis}": self.rows[at + i]["value"] for i, axis in enumerate("xyz")}
                vectors.append(
                    vector
                    | {f"c{'xyz'[i]}{'xyz'[j]}": covariance[at + i, at + j] for i in range(3) for j in range(i, 3)}
                )
        covariances = [
            {"first": ids[a], "second": ids[b], "covariance": covariance[a, b] / units[a] / units[b]}
            for a, b in self.correlations
            if ids[a].split(".")[0] != ids[b].split(".")[0]
        ]
        tables = {"stations": stations, "observations": observations, "vectors": vectors, "covariances": covariances}
        return {name: table for name, table in tables.items() if table}

    def adjust(self, **options):
        return sparsenet.adjust(sparsenet.Network.from_tables(**self.tables()), **options)


def random_survey(seed, kinds, count=7, fix=None, correlated=True, rough=0.3):
    """Every pair of stations is observed by each of `kinds`, or nearly so. "vector" gives three rows."""
    rng = np.random.default_rng(seed)
    names = [f"P{at}" for at in range(count)]
    points = rng.uniform(0, 1, (count, 3)) * [900, 700, 150]
    survey = Survey(dict(zip(names, points, strict=True)), {"P0": "xyz", "P1": "xyz"} if fix is None else fix)
    orientation = dict(zip(names, rng.uniform(0, 6, count), strict=True))
    for kind in sorted(kinds, key="vector".__eq__):
        for a, b in combinations(names, 2):
            size = rng.uniform(0.5, 2)
            sd = size * (2 * ARCSECOND if kind in ANGULAR else 0.002)
            if kind == "vector":
                at = len(survey.rows)
                for axis in "xyz":
                    survey.add(f"d{axis}", a, b, sd * rng.uniform(1, 2))
                survey.correlations |= {(at + i, at + j): rng.uniform(-0.3, 0.3) for i, j in combinations(range(3), 2)}
            elif kind == "direction":
                survey.add(kind, a, b, sd, -orientation[a])
                survey.add(kind, b, a, sd, -orientation[b])
            elif kind == "angle":
                survey.add(kind, a, b, sd, backsight=str(rng.choice([name for name in names if name not in (a, b)])))
            elif kind in ("zenith", "vertical_angle", "slope_distance"):
                survey.add(kind, a, b, sd, instrument_height=1.5, target_height=rng.uniform(1, 2))
            else:
                survey.add(kind, a, b, sd)
    if correlated:
        for first, second in rng.permutation(len(survey.rows))[: len(survey.rows) // 4 * 2].reshape(-1, 2).tolist():
            survey.correlations.setdefault((min(first, second), max(first, second)), rng.uniform(-0.3, 0.3))
    survey.add_noise(rng)
    for name, point in survey.truth.items():
        free = np.array([axis not in survey.fix.get(name, "") for axis in "xyz"])
        survey.approximate[name] = point + free * rng.normal(0, rough, 3)
    return survey


def station(result, name):
    return result.coordinates.filter(id=name).row(0, named=True)


def having(result, status):
    return set(result.coordinates.filter(status=status)["id"])
