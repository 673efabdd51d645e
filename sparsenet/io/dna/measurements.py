"""The records of a DNA measurement file."""

from dataclasses import dataclass

import numpy as np
import polars as pl

from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.io.dna import layout
from sparsenet.io.dna.kernels import BLANK, NUMBER, PACKED, SEXAGESIMAL
from sparsenet.io.dna.lines import Lines
from sparsenet.io.dynadjust import records
from sparsenet.io.dynadjust.records import BASELINE, XYZ, FileRecords, Members
from sparsenet.network.types import ANGULAR, ARCSECOND, STATION_COUNT, Type

D, G, X, Y, SPACE, STAR = b"DGXY *"
_TYPE_OF_LETTER = np.full(256, -1, np.int8)
_TYPE_OF_LETTER[[ord(letter) for letter in records.SCALAR_TYPES]] = list(records.SCALAR_TYPES.values())


@dataclass
class Heads:
    """The lines that start with a letter. A record is one of them, or several for a set or cluster."""

    row: Ints
    at: Ints  # Place among the file's rows that are not comments.
    letter: Ints
    leader: Ints  # Row of the record's first line.
    later: Ints  # How many more heads the record has.
    ignored: Flags

    def where(self, chosen: Flags) -> "Heads":
        return self if chosen.all() else Heads(*(column[chosen] for column in vars(self).values()))


def read_measurements(lines: Lines, rows: Ints, file: FileRecords) -> int:
    """Fill in the file's scalars and members, and return the number of records."""
    heads = _heads(lines, rows)
    gnss = np.isin(heads.letter, [G, X, Y])
    if not gnss.all():
        file.scalars = _scalars(lines, heads.where(~gnss), file.index)
    if gnss.any():
        file.members = _members(lines, rows, heads.where(gnss))
    return int((heads.row == heads.leader).sum())


def _heads(lines: Lines, rows: Ints) -> Heads:
    """Group the lines into records, and keep the records that have the lines they should."""
    initial = lines.byte(rows, 0)
    at = np.flatnonzero(initial > SPACE)
    lines.refuse(rows[: at[0] if len(at) else None][:1], lambda _: "there is no measurement type in column 1.")
    row, letter = rows[at], np.where(initial[at] < 128, initial[at] & ~np.uint8(32), 0)
    below = np.diff(at, append=len(rows)) - 1
    gnss, clustered = np.isin(letter, [G, X, Y]), np.isin(letter, [X, Y])
    lines.refuse(
        row[~gnss & (_TYPE_OF_LETTER[letter] < 0)],
        lambda i: f"the type '{lines.cell(i, layout.Field('', 0, 1))}' is not one of {records.ALL_LETTERS}.",
    )
    flag = lines.byte(row, 1)
    lines.refuse(row[(flag != SPACE) & (flag != STAR)], lambda _: "column 2 must be blank, or * to ignore the record.")

    count = np.ones(len(row))
    counted = clustered | (letter == D)
    count[counted] = lines.parse(row[counted], [(layout.COUNT, NUMBER)])[:, 0]
    follows = np.zeros(len(row), np.bool_)
    follows[letter == D] = np.isnan(lines.parse(row[letter == D], [(layout.SECOND, BLANK)])[:, 0])
    repeats_count = (count == np.roll(count, 1)) & (below == np.roll(below, 1) - 3)
    follows |= clustered & (np.isnan(count) | repeats_count)
    follows &= letter == np.append(0, letter[:-1])
    first = np.flatnonzero(~follows)
    record = np.cumsum(~follows) - 1
    size = np.diff(first, append=len(row))
    later = (first + size - 1)[record] - np.arange(len(row))

    found = size - (letter[first] == D)
    _refuse_counts(lines, row[first], count[first], found, letter[first])
    expected = np.where(gnss, 3 * (later + 1), 0)
    whole = ~lines.bad[row[first]][record]

    def describe_rows(i: int) -> str:
        head = np.searchsorted(row, i)
        if expected[head]:
            return f"{expected[head]} rows of values and covariances must follow this line, but {below[head]} do."
        return f"line {rows[at[head] + 1] + 1}, which follows, has no measurement type in column 1."

    lines.refuse(row[whole & (below != expected)], describe_rows)
    heads = Heads(row, at, letter, row[first][record], later, (flag == STAR) | (flag[first] == STAR)[record])
    return heads.where(_sound(lines, heads))


def _refuse_counts(lines: Lines, row: Ints, count: Floats, found: Ints, letter: Ints) -> None:
    def describe(i: int) -> str:
        record = np.searchsorted(row, i)
        what, parts = ("direction set", "further directions") if letter[record] == D else ("cluster", "members")
        if not np.isfinite(count[record]):
            return f"the first line of a {what} needs the count of its {parts} in columns 43 to 62."
        return f"the {what} has a count of {count[record]:g} {parts}, but holds {found[record]}."

    lines.refuse(row[count != found], describe)


def _sound(lines: Lines, heads: Heads, faulty: Flags | None = None) -> Flags:
    """Which heads belong to records with no fault."""
    faulty = lines.bad[heads.row] if faulty is None else faulty
    return ~np.isin(heads.leader, heads.leader[faulty])


def _require(lines: Lines, rows: Ints, names: pl.Series, needed: Flags, field: layout.Field) -> None:
    given, columns = names.is_not_null().to_numpy(), f"columns {field.start + 1} to {field.stop}"
    lines.refuse(rows[needed & ~given], lambda _: f"the {field.name} ({columns}) is missing.")
    lines.refuse(
        rows[~needed & given],
        lambda i: f"this record has no {field.name}, but {columns} hold '{lines.cell(i, field)}'.",
    )


def _epochs(lines: Lines, rows: Ints) -> pl.Series:
    texts = lines.texts(rows, layout.EPOCH)
    years = {text: records.decimal_year(text) for text in texts.drop_nulls().unique()}
    epochs = texts.replace_strict(years, default=None, return_dtype=pl.Float64) if years else texts.cast(pl.Float64)
    wrong = (texts.is_not_null() & epochs.is_null()).to_numpy()
    lines.refuse(rows[wrong], lambda i: records.bad_epoch(lines.cell(i, layout.EPOCH)))
    return epochs


def _heights(lines: Lines, rows: Ints) -> Floats:
    """Some of DynAdjust's own files have the two heights a column late, so two numbers apart are taken as they come."""
    gap = layout.Field("", layout.HEIGHTS[1].stop, layout.EPOCH.start)
    fields = [(field, NUMBER) for field in layout.HEIGHTS]
    late = [(layout.Field(field.name, field.start + 1, field.stop + 1), NUMBER) for field in layout.HEIGHTS]
    slipped = lines.filled(rows, [gap.start])[:, 0] & (lines.parse(rows, late) < np.inf).all(axis=1)
    heights = np.empty((len(rows), 2))
    heights[~slipped] = lines.numbers(rows[~slipped], fields, [gap], required=False)
    unused = [layout.Field("", layout.SD.stop, layout.SD.stop + 1), layout.Field("", gap.start + 1, gap.stop)]
    heights[slipped] = lines.numbers(rows[slipped], late, unused)
    runs_on = lines.filled(rows, [layout.SD.stop - 1, layout.SD.stop, layout.HEIGHTS[0].stop - 1]) == [
        True,
        True,
        False,
    ]
    lines.refuse(rows[runs_on.all(axis=1)], lambda _: "the standard deviation runs past column 99.")
    return np.nan_to_num(heights)


def _scalars(lines: Lines, heads: Heads, file: int) -> pl.DataFrame:
    rows, code = heads.row, _TYPE_OF_LETTER[heads.letter]
    direction, further = code == Type.DIRECTION, heads.row != heads.leader
    first = lines.texts(heads.leader, layout.FIRST)
    second, third = lines.texts(rows, layout.SECOND), lines.texts(rows, layout.THIRD)
    _require(lines, heads.leader[~further], first.filter(~further), ~further[~further], layout.FIRST)
    _require(lines, rows, second, (STATION_COUNT[code] > 1) & ~further, layout.SECOND)
    _require(lines, rows, third, direction | (code == Type.ANGLE), layout.THIRD)
    elsewhere = (lines.texts(rows[further], layout.FIRST) != first.filter(further)).fill_null(False).to_numpy()
    lines.refuse(rows[further][elsewhere], lambda _: "this direction is from another station than its set.")

    angular = ANGULAR[code]
    packed = records.POSITION_ANGLES[code]
    packed[packed] = np.isnan(lines.parse(rows[packed], [(layout.ANGLE, BLANK)])[:, 0])
    measured = np.empty((len(rows), 2))
    for chosen, field, style, unused in [
        (~angular, layout.LINEAR, NUMBER, layout.ANGLE),
        (packed, layout.LINEAR, PACKED, layout.ANGLE),
        (angular & ~packed, layout.ANGLE, SEXAGESIMAL, layout.LINEAR),
    ]:
        measured[chosen] = lines.numbers(rows[chosen], [(field, style), (layout.SD, NUMBER)], [unused])
    measured[angular] *= [np.pi / 180, ARCSECOND]
    heights = _heights(lines, rows)

    is_angle = pl.col("type") == int(Type.ANGLE)
    table = pl.DataFrame(
        {
            "type": code,
            "from": first,
            "value": measured[:, 0],
            "sd": measured[:, 1],
            "instrument_height": heights[:, 0],
            "target_height": heights[:, 1],
            "ignored": heads.ignored,
            "epoch": _epochs(lines, rows),
            "id": lines.texts(rows, layout.ID),
            "line": (rows + 1).astype(np.int32),
            "order": rows,
        }
    ).with_columns(
        pl.when(pl.Series(direction))
        .then(records.set_name(file, "") + pl.Series(heads.leader + 1).cast(pl.String))
        .alias("set"),
        to=pl.when(is_angle | pl.Series(further)).then(third).otherwise(second),
        backsight=pl.when(is_angle).then(second),
    )
    leader = np.searchsorted(rows, heads.leader)
    return table.with_columns(pl.col("epoch").fill_null(table["epoch"][leader])).filter(_sound(lines, heads))


def _members(lines: Lines, rows: Ints, heads: Heads) -> Members:
    form = _forms(lines, heads)
    first, second = lines.texts(heads.row, layout.FIRST), lines.texts(heads.row, layout.SECOND)
    point = heads.letter == Y
    _require(lines, heads.row, first, np.ones(len(point), np.bool_), layout.FIRST)
    _require(lines, heads.row[~point], second.filter(~point), ~point[~point], layout.SECOND)
    scales = lines.numbers(heads.leader, [(field, NUMBER) for field in layout.SCALES], required=False)
    scales[np.isnan(scales)] = 1
    lines.refuse(np.unique(heads.leader[(scales <= 0).any(axis=1)]), lambda _: "a variance scale is not positive.")
    table = pl.DataFrame(
        {
            "form": form,
            "from": first,
            "to": second.scatter(np.flatnonzero(point), None) if point.any() else second,
            "ignored": heads.ignored,
            "frame": lines.texts(heads.leader, layout.FRAME),
            "epoch": _epochs(lines, heads.leader),
            "id": lines.texts(heads.row, layout.ID),
            "line": (heads.row + 1).astype(np.int32),
            "order": heads.row,
        }
    )
    values, covariance = _own_rows(lines, rows, heads, form > XYZ)

    earlier = np.repeat(np.arange(len(form)), heads.later)
    step = np.arange(len(earlier)) - np.repeat(np.cumsum(heads.later) - heads.later, heads.later) + 1
    cross_rows = rows[((heads.at[earlier] + 3 * step)[:, None] + np.arange(1, 4)).ravel()]
    fields = [(field, NUMBER) for field in layout.COVARIANCES]
    cross = lines.numbers(cross_rows, fields, [layout.MARGIN, layout.VALUE]).reshape(-1, 3, 3)
    pairs = np.column_stack([earlier, earlier + step])
    if not lines.bad.any():
        return Members(table, values, covariance, pairs, cross, scales)
    faults_before = np.cumsum(np.append(0, lines.bad[rows]))
    kept = _sound(lines, heads, faults_before[heads.at + 3 * heads.later + 4] > faults_before[heads.at])
    pairs, cross = (np.cumsum(kept) - 1)[pairs[kept[earlier]]], cross[kept[earlier]]
    return Members(table.filter(kept), values[kept], covariance[kept], pairs, cross, scales[kept])


def _forms(lines: Lines, heads: Heads) -> Ints:
    form, point = np.full(len(heads.row), BASELINE, np.int8), heads.letter == Y
    if point.any():
        texts = lines.texts(heads.leader[point], layout.SECOND).fill_null("")
        known = {text: records.point_form(text) or -1 for text in texts.unique()}
        form[point] = texts.replace_strict(known, return_dtype=pl.Int8).to_numpy()
        lines.refuse(
            np.unique(heads.leader[form < 0]),
            lambda i: records.unknown_coordinate_type(lines.cell(i, layout.SECOND), "XYZ, LLH or LLh"),
        )
    return form


def _own_rows(lines: Lines, rows: Ints, heads: Heads, geographic: Flags) -> tuple[Floats, Floats]:
    """Each member's three values, and the lower triangle of their covariance."""
    values, covariance = np.empty((len(heads.row), 3)), np.empty((len(heads.row), 6))
    groups = [(~geographic, NUMBER), (geographic, PACKED)] if geographic.any() else [(slice(None), NUMBER)]
    for axis, start in enumerate([0, 1, 3]):
        triangle = [(field, NUMBER) for field in layout.COVARIANCES[: axis + 1]]
        for chosen, style in groups:
            fields = [(layout.VALUE, style if axis < 2 else NUMBER), *triangle]
            unused = [layout.MARGIN, *layout.COVARIANCES[axis + 1 :]]
            numbers = lines.numbers(rows[heads.at[chosen] + axis + 1], fields, unused)  # type: ignore[call-overload]
            values[chosen, axis], covariance[chosen, start : start + axis + 1] = numbers[:, 0], numbers[:, 1:]  # type: ignore[index]
    values[geographic, :2] *= np.pi / 180
    return values, covariance
