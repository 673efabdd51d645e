"""What result folders say, set against what was planted."""

import json
from pathlib import Path

import numpy as np
import polars as pl


def largest_shift(first: str, second: str) -> float:
    """Metres between the same station in two results of a plane network."""
    one, other = (pl.read_csv(Path(out, "coordinates.csv")).sort("id")["x", "y"].to_numpy() for out in (first, second))
    return float(np.linalg.norm(one - other, axis=1).max())


def rejections(network: str, out: str) -> dict[str, int]:
    """Counts of records. A planted error is `named` if it is rejected, or said to be like one that is."""
    errors = json.loads(Path(network, "errors.json").read_text())
    residuals = pl.read_csv(Path(out, "residuals.csv"), infer_schema=False)
    records = residuals.filter(pl.col("component").fill_null("x") == "x")
    lines = records["line"].cast(int)
    planted, detectable = (set(lines.gather(errors[name])) for name in ("planted", "detectable"))
    rejected = set(lines.filter(records["status"] == "rejected"))
    listed = pl.read_csv(Path(out, "rejections.csv"), infer_schema=False)
    rivals = listed["indistinguishable_from"].fill_null("").str.extract_all(r"\d+")
    suspects = [{int(line), *map(int, others)} for line, others in zip(listed["line"], rivals, strict=True)]
    return {
        "planted": len(planted),
        "detectable": len(detectable),
        "found": len(detectable & rejected),
        "lost": len(rejected - planted),
        "named": len(detectable & rejected.union(*suspects)),
        "astray": sum(not group & planted for group in suspects),
    }
