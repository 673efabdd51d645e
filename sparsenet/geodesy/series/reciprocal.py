"""Reciprocal zenith angles: their check Z + Z′ − 180°, and the height difference free of curvature and refraction."""

from math import pi

import numpy as np
import polars as pl

from sparsenet.network.model import Kind, Network
from sparsenet.network.types import ARCSECOND, VERTICAL_ANGLES, Type

_PAIR = ["low", "high"]


def reciprocal_pairs(network: Network) -> pl.DataFrame:
    """One row for each pair, in degrees, arcseconds and metres. The nth angle one way meets the nth angle back."""
    observations, names = network.observations, network.stations.name
    table = pl.DataFrame(
        {
            "type": observations.type,
            "origin": observations.origin,
            "target": observations.target,
            "low": np.minimum(observations.origin, observations.target),
            "high": np.maximum(observations.origin, observations.target),
            "value": observations.value,
            "sd": observations.sd,
            "length": observations.length,
            "lift": observations.instrument_height - observations.target_height,
        }
    ).with_row_index("row")
    used = ~observations.ignored
    sights = table.filter(VERTICAL_ANGLES[observations.type] & used).with_columns(
        zenith=pl.when(pl.col("type") == int(Type.ZENITH)).then("value").otherwise(pi / 2 - pl.col("value")),
        turn=pl.int_range(pl.len()).over("origin", "target"),
    )
    pairs = sights.join(sights, on=[*_PAIR, "turn"], suffix="_back").filter(pl.col("row") < pl.col("row_back"))
    rise = (pl.col("zenith_back") - pl.col("zenith")) / 2
    lift = (pl.col("lift") - pl.col("lift_back")) / 2
    table = table.filter(used)
    level = table.filter(pl.col("type") == int(Type.DISTANCE)).group_by(_PAIR).agg(level=pl.col("value").mean())
    slopes = table.filter(pl.col("type") == int(Type.SLOPE_DISTANCE)).unique(_PAIR, keep="first")
    slopes = slopes.select(*_PAIR, slope="value", slope_origin="origin", slope_lift="lift")
    pairs = pairs.join(level, on=_PAIR, how="left").join(slopes, on=_PAIR, how="left").sort("row")

    # The slope distance may have had other instrument and target heights: S² = D² + (D tan v + step)².
    step = lift - pl.when(pl.col("slope_origin") == pl.col("origin")).then("slope_lift").otherwise(
        -pl.col("slope_lift")
    )
    from_slope = rise.cos() * ((pl.col("slope") ** 2 - (step * rise.cos()) ** 2).sqrt() - step * rise.sin())
    origin, target = pairs["origin"].to_numpy(), pairs["target"].to_numpy()
    plane = (network.stations.kind == Kind.CARTESIAN) & (network.settings.model in (None, "local"))
    position = np.where(plane[:, None], network.stations.coordinates[:, :2], np.nan)
    from_coordinates = pl.lit(pl.Series(np.hypot(*(position[target] - position[origin]).T)))
    sources = [pl.col("length"), pl.col("length_back"), pl.col("level"), from_slope, from_coordinates]
    distance = pl.coalesce(source.fill_nan(None) for source in sources)
    sd = (pl.col("sd") ** 2 + pl.col("sd_back") ** 2).sqrt()
    return pairs.select(
        names[origin].alias("from"),
        names[target].alias("to"),
        zenith=pl.col("zenith").degrees(),
        zenith_back=pl.col("zenith_back").degrees(),
        excess=(pl.col("zenith") + pl.col("zenith_back") - pi) / ARCSECOND,
        distance=distance,
        height_difference=distance * rise.tan() + lift,
        sd_height_difference=distance * sd / 2 / rise.cos() ** 2,
    ).fill_nan(None)
