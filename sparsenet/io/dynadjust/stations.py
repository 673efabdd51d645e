"""Station records: the meaning of their constraints, coordinate types and zones."""

import polars as pl

from sparsenet.errors import Problems, place
from sparsenet.io.dynadjust.records import coordinate_type, unknown_coordinate_type
from sparsenet.network.model import Kind
from sparsenet.network.tables import EAST, NORTH, UP


def station_table(raw: pl.DataFrame, file: str, problems: Problems) -> pl.DataFrame:
    """Tables' stations, from name, constraints, type, zone and description as text, line, and the three
    coordinates a, b, c in the file's order (angles in degrees, NaN where blank)."""
    written = raw["type"].fill_null("")
    types = {text: coordinate_type(text) for text in written.unique()}
    raw = raw.with_columns(
        written=written,
        type=written.replace_strict(types, default=None, return_dtype=pl.String),
        constraints=pl.col("constraints").fill_null("FFF").str.to_uppercase(),
        zone=pl.col("zone").fill_null(""),
        number=pl.col("zone").str.extract(r"^(?i)[NS]? ?([0-9]{1,2})$").cast(pl.Int16),
    )
    utm, xyz = pl.col("type") == "UTM", pl.col("type") == "XYZ"
    a, b, c = (pl.col(name) for name in "abc")
    faults = [
        (pl.col("name").is_null(), lambda row: "the station has no name."),
        (
            ~pl.col("constraints").str.contains("^[CF]{3}$"),
            lambda row: f"the constraints are '{row['constraints']}', but must be three letters, each C or F.",
        ),
        (pl.col("type").is_null(), lambda row: unknown_coordinate_type(row["written"], "LLH, LLh, UTM or XYZ")),
        (
            (a.is_nan() != b.is_nan()) | (xyz & (a.is_nan() != c.is_nan())),
            lambda row: f"station {row['name']} lacks one of its coordinates.",
        ),
        (
            utm & a.is_not_nan() & ~pl.col("number").is_between(1, 60).fill_null(False),
            lambda row: f"station {row['name']} has the UTM zone '{row['zone']}', not one like 55, S55 or N32.",
        ),
    ]
    for faulty, describe in faults:
        bad = raw.filter(faulty)
        if bad.height:
            problems.add_each(
                range(bad.height),
                lambda i, bad=bad, say=describe: f"{place(file, bad['line'][i])}: {say(bad.row(i, named=True))}",  # type: ignore[misc]
            )
            raw = raw.filter(~faulty)

    geographic = ~utm & ~xyz
    held = [(pl.col("constraints").str.slice(i, 1) == "C").cast(pl.UInt8) for i in range(3)]
    horizontal = pl.when(geographic).then(held[0] * NORTH + held[1] * EAST).otherwise(held[0] * EAST + held[1] * NORTH)
    north = pl.col("zone").str.to_uppercase().str.starts_with("N")
    return raw.select(
        "name",
        "description",
        "line",
        kind=pl.when(xyz).then(int(Kind.CARTESIAN)).when(utm).then(int(Kind.GRID)).otherwise(int(Kind.GEOGRAPHIC)),
        x=pl.when(geographic).then(b).otherwise(a),
        y=pl.when(geographic).then(a).otherwise(b),
        z=c,
        orthometric=utm | (pl.col("type") == "LLH"),
        zone=pl.when(utm).then(pl.when(north).then("number").otherwise(-pl.col("number"))).fill_null(0),
        fixed=horizontal + held[2] * UP,
        cartesian_axes=xyz,
    )
