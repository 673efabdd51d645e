"""Each function fills a folder with the input of a benchmark."""

import json
import shutil
from dataclasses import replace
from itertools import product
from pathlib import Path

import numpy as np
import polars as pl
from scipy import sparse

import sparsenet
from benchmarks.session import inputs
from sparsenet.adjustment.pipeline import linear_system
from sparsenet.io.convert import convert
from sparsenet.linalg.normal import normal_matrix
from sparsenet.simulate import simulate
from sparsenet.simulate.simulation import Simulation
from tests.support.blunders import with_gross_errors

SEED = 1
TRUE_FACTORS = {"old": 9.0, "new": 0.5}
DISTINCT_NETWORKS = 1000


def simulated(folder: str, kind: str, stations: int, known: str) -> None:
    simulation = simulate(kind, stations, SEED, None if known == "few" else stations)
    if known == "true":
        table = simulation.tables["stations"]
        table = table.with_columns(simulation.truth[name] for name in table.columns if name != "fix")
        simulation = replace(simulation, tables=simulation.tables | {"stations": table})
    simulation.write(folder)


def dna(folder: str, source: str) -> None:
    convert(inputs(Path(source)), "dna", Path(folder), None, None, {})


def normals(folder: str, source: str) -> None:
    """The network's normal matrix, in the order of its stations."""
    system = linear_system(sparsenet.read(*inputs(Path(source))))
    matrix = normal_matrix(system.design, system.weights, system.node)
    matrix.setdiag(matrix.diagonal() + system.shift)
    matrix.sort_indices()
    sparse.save_npz(Path(folder, "N.npz"), matrix, compressed=False)


def spoiled(folder: str, kind: str, stations: int, errors: int) -> None:
    tables, planted, detectable = with_gross_errors(kind, stations, errors, SEED)
    Simulation(tables, tables["stations"].select("id")).write(folder)
    Path(folder, "errors.json").write_text(json.dumps({"planted": sorted(planted), "detectable": sorted(detectable)}))


def misweighted(folder: str, stations: int) -> None:
    """Alternate vectors form two groups, whose true variances are TRUE_FACTORS times the stated ones."""
    simulation = simulate("gnss", stations, SEED, stations)
    vectors = simulation.tables["vectors"]
    group = pl.Series("group", np.resize(list(TRUE_FACTORS), vectors.height))
    vectors = vectors.with_columns(pl.col("^c..$") / group.replace_strict(TRUE_FACTORS), group)
    replace(simulation, tables=simulation.tables | {"vectors": vectors}).write(folder)
    Path(folder, "factors.json").write_text(json.dumps(TRUE_FACTORS))


def archive(folder: str, count: int) -> None:
    """Networks of four kinds, of 10 to 40 stations. Beyond the first thousand they repeat."""
    kinds = ("gnss", "triangulation", "levelling", "traverse")
    places = [Path(folder, f"{number // 100:03}", f"{number:05}") for number in range(count)]
    for number, place in enumerate(places):
        if number >= DISTINCT_NETWORKS:
            shutil.copytree(places[number % DISTINCT_NETWORKS], place)
            continue
        place.mkdir(parents=True)
        for name, table in simulate(kinds[number % len(kinds)], 10 + number % 31, number).tables.items():
            table.write_csv(place / f"{name}.csv")


def warm_up(folder: str) -> None:
    for stations, kind in product((20, 1500), ("triangulation", "traverse", "levelling", "mixed", "gnss")):
        source = Path(folder, kind)
        simulated(str(source), kind, stations, "few")
        network = sparsenet.read(*inputs(source))
        sparsenet.adjust(network, reject=True, variance_components=True).write(Path(folder, "out"))
    sparsenet.adjust(network, solver="superlu")
    sparsenet.adjust(network, ordering="nd")
    dna(str(Path(folder, "dna")), str(source))
    sparsenet.read(*inputs(Path(folder, "dna")))
