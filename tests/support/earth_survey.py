"""Triangulations on the earth, observed by 3D vector geometry alone. Nothing here uses the product."""

from dataclasses import dataclass, field

import numpy as np
import pyproj

GEOD = pyproj.Geod(ellps="GRS80")
SECOND = np.radians(1 / 3600)


def axes(lon, lat):
    """Rows east, north and up at a longitude and latitude in radians."""
    up = np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])
    east = np.array([-np.sin(lon), np.cos(lon), 0.0])
    return np.array([east, np.cross(up, east), up])


def geocentric(lon, lat, height):
    radius = GEOD.a / np.sqrt(1 - GEOD.es * np.sin(lat) ** 2)
    return (radius + height) * axes(lon, lat)[2] - [0, 0, GEOD.es * radius * np.sin(lat)]


@dataclass
class Survey:
    """A lattice of triangles about `centre` (degrees), and the native tables of what is observed in it."""

    centre: tuple = (-8.0, 39.5)
    size: int = 5
    side: float = 12_000.0
    deflection: float = 0.0  # Arcseconds, typical. With it come geoid heights.
    noise: float = 0.0  # In standard deviations.
    observations: list = field(default_factory=list)
    vectors: list = field(default_factory=list)

    def __post_init__(self):
        self.random = np.random.default_rng(7)
        count = self.size**2
        row, column = np.divmod(np.arange(count), self.size) - np.array(self.size // 2)
        plane = np.column_stack([column + row % 2 / 2, row * np.sqrt(0.75)])
        apart = np.linalg.norm(plane[:, None] - plane, axis=2)
        self.lines = [(int(i), int(j)) for i, j in np.argwhere((apart > 0) & (apart < 1.1))]
        self.sides = [(i, j) for i, j in self.lines if i < j]
        self.middle = count // 2
        plane += self.random.uniform(-0.12, 0.12, plane.shape)
        east, north = (plane - plane[self.middle]).T * self.side
        start = np.full((count, 2), self.centre, float).T
        lon, lat, _ = GEOD.fwd(*start, np.degrees(np.arctan2(east, north)), np.hypot(east, north))
        lon[self.middle], lat[self.middle] = self.centre
        self.names = [f"P{i}" for i in range(count)]
        heights = self.random.uniform(0, self.side / 8, count)
        self.position = np.column_stack([np.radians(lon), np.radians(lat), heights])
        self.xyz = np.array([geocentric(*position) for position in self.position])
        self.xi, self.eta = self.random.normal(0, self.deflection * SECOND, (2, count))
        self.undulation = (50 + 1e-5 * east) * (self.deflection > 0)

    def plumb(self, i):
        lon, lat, _ = self.position[i]
        return axes(lon + self.eta[i] / np.cos(lat), lat + self.xi[i])

    def sight(self, i, j, instrument=0.0, target=0.0):
        """Astronomic azimuth and zenith angle in degrees, and the slope distance."""
        ends = self.position[[i, j]] + [[0, 0, instrument], [0, 0, target]]  # Along the normal, as documented.
        line = geocentric(*ends[1]) - geocentric(*ends[0])
        east, north, up = self.plumb(i) @ line
        azimuth, zenith = np.degrees([np.arctan2(east, north), np.arctan2(np.hypot(east, north), up)])
        return azimuth % 360, zenith, np.linalg.norm(line)

    def geodesic(self, i, j):
        """Azimuth in degrees, and length."""
        azimuth, _, length = GEOD.inv(*np.degrees(self.position[i, :2]), *np.degrees(self.position[j, :2]))
        return azimuth % 360, length

    def observe(self, kind, i, j, value, sd, **more):
        angular = any(word in kind for word in ("direction", "angle", "azimuth", "zenith", "lat", "lon"))
        value += self.noise * self.random.normal() * sd / (3600 if angular else 1)
        ends = {"from": self.names[i], "to": None if j is None else self.names[j]}
        self.observations.append({"type": kind, **ends, "value": float(value), "sd": sd, **more})
        return self

    def directions(self):
        zero = self.random.uniform(0, 360, len(self.names))
        for i, j in self.lines:
            self.observe("direction", i, j, (self.sight(i, j)[0] - zero[i]) % 360, 0.7)
        return self

    def distances(self, lines=None, scale=1.0, **more):
        for i, j in self.sides if lines is None else lines:
            length = scale * self.sight(i, j, 1.5, 4.0)[2]
            self.observe("slope_distance", i, j, length, 0.01, instrument_height=1.5, target_height=4.0, **more)
        return self

    def azimuths(self, lines, bias=0.0, **more):
        for i, j in lines:
            self.observe("astronomic_azimuth", i, j, self.sight(i, j)[0] + bias / 3600, 0.5, **more)
        return self

    def zeniths(self, refraction=0.0):
        for i, j in self.lines:
            _, zenith, length = self.sight(i, j, 1.5, 4.0)
            bend = np.degrees(refraction * length * np.sin(np.radians(zenith)) / (2 * 6_371_000))
            self.observe("zenith", i, j, zenith - bend, 2.0, instrument_height=1.5, target_height=4.0)
        return self

    def levelling(self):
        height = self.position[:, 2] - self.undulation
        for i, j in self.sides:
            self.observe("height_difference", i, j, height[j] - height[i], 0.004)
        return self

    def gnss(self, lines=None):
        root = np.array([[5, 0, 0], [2, 4, 0], [-3, 1, 6]]) * 1e-3
        covariance = dict(
            zip(["cxx", "cxy", "cxz", "cyy", "cyz", "czz"], (root @ root.T)[np.triu_indices(3)], strict=True)
        )
        for i, j in self.sides if lines is None else lines:
            dx, dy, dz = self.xyz[j] - self.xyz[i] + self.noise * root @ self.random.normal(size=3)
            self.vectors.append({"from": self.names[i], "to": self.names[j], "dx": dx, "dy": dy, "dz": dz} | covariance)
        return self

    def tables(self, fix, others="", placed=True, off=0.0):
        """`fix` gives letters by station, and `others` the rest's. What is not fixed starts `off` metres wrong."""
        stations, random = [], np.random.default_rng(3)
        for i, name in enumerate(self.names):
            letters = fix.get(i, others)
            east, north, up = [0 if axis in letters else off * random.uniform(-1, 1) for axis in "enu"]
            lon, lat = np.degrees(self.position[i, :2])
            if east or north:
                lon, lat, _ = GEOD.fwd(lon, lat, np.degrees(np.arctan2(east, north)), np.hypot(east, north))
            place = {"lat": lat, "lon": lon} if placed or "en" in letters else {"lat": None, "lon": None}
            stations.append({"id": name, **place, "h": self.position[i, 2] + up, "fix": letters or None})
        geoid = {"id": self.names, "undulation": self.undulation, "xi": self.xi / SECOND, "eta": self.eta / SECOND}
        columns = dict.fromkeys(name for row in self.observations for name in row)
        return {
            "stations": stations,
            "observations": [columns | row for row in self.observations] or None,
            "vectors": self.vectors or None,
            "geoid": geoid if self.deflection else None,
        }

    def errors(self, coordinates):
        """Distances in metres between a result's stations and the truth."""
        rows = [self.names.index(name) for name in coordinates["id"]]
        assert sorted(rows) == list(range(len(self.names)))
        return np.linalg.norm(coordinates.select("x", "y", "z").to_numpy() - self.xyz[rows], axis=1)
