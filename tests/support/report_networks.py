"""Small adjusted networks for the tests of the report."""

import numpy as np
import polars as pl

import sparsenet
from sparsenet.simulate.simulation import simulate

HOSTILE = "</script><img src=x onerror=alert(1)>"
CORNERS = {"A": (0, 0), "B": (400, 0), HOSTILE: (380, 300), "Viçosa 7": (20, 320), "007": (180, 140), "Z9": (200, 450)}


def example(data, name, **options):
    return sparsenet.adjust(sparsenet.read(*sorted((data / name).glob("*.csv"))), **options)


def faulty():
    """A trilateration with a gross error from B to 007, a loose station, and a station that nothing can place."""
    noise = np.random.default_rng(4)
    names = list(CORNERS)
    rows = [
        {"from": a, "to": b, "value": np.hypot(*np.subtract(CORNERS[a], CORNERS[b])) + noise.normal(0, 0.002)}
        for at, a in enumerate(names)
        for b in names[at + 1 :]
    ]
    next(row for row in rows if (row["from"], row["to"]) == ("B", "007"))["value"] += 0.08
    rows += [{"from": "B", "to": "Loose", "value": 100.0}, {"from": "A", "to": "Nowhere", "value": 50.0}]
    stations = [
        {"id": name, "x": float(x), "y": float(y), "fix": "xy" if name in "AB" else None}
        for name, (x, y) in (CORNERS | {"Loose": (500, 0)}).items()
    ]
    observations = [row | {"type": "distance", "sd": 0.002, "group": f"<b>{HOSTILE}"} for row in rows]
    return sparsenet.adjust(sparsenet.Network.from_tables(stations, observations), reject=True)


def simulated(kind, stations, spoilt=(), **options):
    """`spoilt` rows of the vectors get an error of half a metre."""
    tables = simulate(kind, stations, 1).tables
    if spoilt:
        error = 0.5 * pl.int_range(pl.len()).is_in(list(spoilt))
        tables["vectors"] = tables["vectors"].with_columns(pl.col("dx") + error)
    return sparsenet.adjust(sparsenet.Network.from_tables(**tables), **options)


def on_earth(places, **options):
    """Vectors between all of these latitudes and longitudes, the first fixed, with long slanting ellipses."""
    from pyproj import Transformer

    lat, lon = np.array(places, float).T
    xyz = np.column_stack(Transformer.from_crs(4979, 4978).transform(lat, lon, 0 * lat))
    stations = {"id": [f"P{at}" for at in range(len(lat))], "lat": lat, "lon": lon, "h": 0 * lat}
    stations["fix"] = ["enu"] + [None] * (len(lat) - 1)
    covariance = {"cxx": 9e-5, "cxy": 2e-5, "cxz": 1e-5, "cyy": 1e-5, "cyz": 0.0, "czz": 2e-5}
    vectors = [
        {"from": f"P{a}", "to": f"P{b}"} | dict(zip(["dx", "dy", "dz"], xyz[b] - xyz[a], strict=True)) | covariance
        for a in range(len(lat))
        for b in range(a)
    ]
    return sparsenet.adjust(sparsenet.Network.from_tables(stations, vectors=vectors), sigma="apriori", **options)


def in_axes(folder, axes, **options):
    """One point 30 m east and 40 m north of A, with the file's x and y along `axes`. Its vector errs to the east."""

    def own(east, north):
        along = {"e": east, "w": -east, "n": north, "s": -north}
        return along[axes[0]], along[axes[1]]

    (x, y), (dx, dy), (ex, ey) = own(1000, 2000), own(30, 40), own(30.004, 40)
    path = folder / "net.gkf"
    path.write_text(
        f"""<gama-local><network axes-xy="{axes}"><description>&lt;i&gt;Title</description><points-observations>
        <point id="A" x="{x}" y="{y}" z="0" fix="xyz"/><point id="P" adj="xyz"/>
        <vectors><vec from="A" to="P" dx="{dx}" dy="{dy}" dz="1"/><vec from="A" to="P" dx="{ex}" dy="{ey}" dz="1"/>
        <cov-mat dim="6" band="0">4 4 4 4 4 4</cov-mat></vectors></points-observations></network></gama-local>"""
    )
    return sparsenet.adjust(sparsenet.read(path), **options)
