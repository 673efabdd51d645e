"""Simulated networks with gross errors planted in them."""

import numpy as np
import polars as pl

import sparsenet
from sparsenet.simulate import simulate


def with_gross_errors(kind, stations, count, seed):
    """The tables, the spoiled records, and which of those exceed their minimal detectable bias.

    Each error is 25 to 100 standard deviations: for a vector, horizontal ones, in a random direction.
    """
    tables, rng = simulate(kind, stations, seed, known=stations).tables, np.random.default_rng(seed)
    clean = sparsenet.adjust(sparsenet.Network.from_tables(**tables)).residuals
    name = "vectors" if kind == "gnss" else "observations"
    table = tables[name]
    spoiled = rng.choice(table.height, count, replace=False)
    sigmas = np.zeros(table.height)
    sigmas[spoiled] = rng.uniform(25, 100, count) * rng.choice([-1, 1], count)
    if kind == "gnss":
        covariance = np.stack([table["c" + "".join(sorted(a + b))] for a in "xyz" for b in "xyz"], 1).reshape(-1, 3, 3)
        horizontal = np.sqrt(np.linalg.eigvalsh(covariance)[:, :2].mean(axis=1))
        direction = rng.normal(size=(table.height, 3))
        errors = direction * (sigmas * horizontal / np.linalg.norm(direction, axis=1))[:, None]
        tables[name] = table.with_columns(pl.col(f"d{axis}") + errors[:, at] for at, axis in enumerate("xyz"))
        return tables, set(spoiled.tolist()), set(spoiled.tolist())
    errors = sigmas * clean["sd"].to_numpy()
    angular = ~clean["type"].is_in(["distance", "height_difference"]).to_numpy()
    tables[name] = table.with_columns(pl.col("value") + errors / np.where(angular, 3600, 1))
    return tables, set(spoiled.tolist()), set(np.flatnonzero(np.abs(errors) > clean["mdb"].to_numpy()).tolist())


def rejected_records(result):
    records = result.residuals.filter(pl.col("component").fill_null("x") == "x")
    return set(np.flatnonzero(records["status"] == "rejected").tolist())
