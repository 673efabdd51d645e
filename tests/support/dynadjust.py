"""One small network with all 20 of DynAdjust's measurement types, written out as DNA and as DynaML."""

import numpy as np
import polars as pl

import sparsenet.io.formats

STATIONS = [
    ("ALPHA", "CCC", "LLH", "-37.30", "144.57365", "100.5", "", "first mark"),
    ("BRAVO 2", "CFF", "LLh", "-0.3000", "-0.00015", "20.25", "", ""),
    ("007", "CFC", "UTM", "320236.275", "5813988.8399", "31.477", "55", "<trig> & co"),
    ("DELTA", "FCF", "XYZ", "-4131186.469", "2897197.716", "-3888283.136", "", ""),
]
A, B, C, D = (station[0] for station in STATIONS)
# Type and flag, stations, value, sd, heights.
SCALARS = [
    ("A", (A, B, C), "91 41 49.5000", "20.0", ()),
    ("B", (A, B), "107 21 43.7701", "1.5", ()),
    ("C", (A, C), "2310.58", "0.456", ()),
    ("E", (A, D), "785.6573", "0.266", ()),
    ("H", (A,), "100.485", "0.024", ()),
    ("I", (A,), "-37.301122049", "0.21", ()),
    ("J", (A,), "144.571547219", "0.22", ()),
    ("K", (B, C), "111 01 22.8842", "0.9", ()),
    ("L", (B, D), "-51.387", "0.003", ()),
    ("M", (C, D), "693.1259", "0.25", ()),
    ("P", (B,), "-0.300000100", "0.02", ()),
    ("Q", (B,), "-0.000150000", "0.03", ()),
    ("R", (B,), "20.3", "0.025", ()),
    ("S", (C, A), "3085.7792", "0.005", ("1.606", "1.565")),
    ("S*", (C, B), "3000.0", "0.006", ("0.0", "-0.25")),
    ("V", (D, A), "90 34 52.7430", "10.0", ("1.65", "1.651")),
    ("Z", (D, B), "-0 56 33.0467", "11.0", ("1.5", "0.125")),
]
DIRECTIONS = [("", B, "0 00 00.0000"), ("*", C, "107 21 43.7940"), ("", D, "359 59 59.9999")]
_ROOT = np.random.default_rng(1).integers(-9, 10, (6, 6))
MATRIX = (_ROOT @ _ROOT.T + 50 * np.eye(6)) * 1e-7
_TO_RADIANS = np.tile([1e-6, 1e-6, 1], 2)
# Type and flag, coordinate type, scales, frame, epoch, covariance, members.
CLUSTERS = [
    ("G", "", (4, 1, 1, 1), "ITRF2014", "02.07.2020", MATRIX[:3, :3], [((A, B), ("10.5", "-20.25", "30.125"))]),
    ("G*", "", (1, 1, 1, 1), "", "", MATRIX[3:, 3:], [((B, C), ("1.5", "2.5", "3.5"))]),
    ("X", "", (2, 3, 5, 7), "", "", MATRIX, [((A, D), ("1.1", "2.2", "3.3")), ((C, D), ("4.4", "5.5", "6.6"))]),
    ("Y", "XYZ", (1, 1, 1, 1), "GDA94", "01.01.1994", MATRIX[:3, :3], [((D,), STATIONS[3][3:6])]),
    (
        "Y",
        "LLH",
        (1, 4, 9, 16),
        "",
        "",
        MATRIX * np.outer(_TO_RADIANS, _TO_RADIANS),
        [((A,), ("-37.3", "144.57365", "100.4")), ((C,), ("-37.48015", "144.5732", "31.5"))],
    ),
]


def station_line(name, constraints, kind, a, b, c, zone="", description=""):
    return f"{name:20}{constraints} {kind}{a:>20}{b:>20}{c:>20}{zone:>3} {description}".rstrip()


def scalar_line(start, names, value, sd, heights=(), identifier=""):
    stations = "".join(f"{name:20}" for name in names)
    cells = f"{value:>28}" if " " in value else f"{value:>14}{'':14}"
    return f"{start:2}{stations:60}{cells}{sd:>9}{''.join(f'{h:>7}' for h in heights):43}{identifier}".rstrip()


def cluster_lines(start, form, scales, frame, epoch, matrix, members):
    lines = []
    for i, (names, values) in enumerate(members):
        line = f"{start:2}{names[0]:20}{names[1] if len(names) > 1 else form * (i == 0):20}"
        if i == 0:
            count = "" if start[0] == "G" else str(len(members))
            line += f"{count:20}{''.join(f'{scale:10.2f}' for scale in scales)}{frame:>20}{epoch:>20}"
        lines.append(line.rstrip())
        for j in range(3):
            own = matrix[3 * i + j, 3 * i : 3 * i + j + 1]
            lines.append(f"{values[j]:>82}" + "".join(f"{cell:20.13e}" for cell in own))
        for later in range(3 * i + 3, len(matrix), 3):
            block = matrix[3 * i : 3 * i + 3, later : later + 3]
            lines += [" " * 82 + "".join(f"{cell:20.13e}" for cell in row) for row in block]
    return lines


def dna_texts():
    header = "!#=DNA 3.01 {}    08.08.2020       GDA2020    01.01.2020{:10}"
    stations = [header.format("STN", 4), "* A comment", *(station_line(*station) for station in STATIONS)]
    lines = [header.format("MSR", 24), "* A comment", ""]
    lines += [scalar_line(*row, str(500 + i)) for i, row in enumerate(SCALARS)]
    for flag, target, value in DIRECTIONS:
        lines.append(scalar_line("D" + flag, (A, B, "2") if target == B else ("", "", target), value, "0.7"))
    lines += [scalar_line("D*", (A, D, "1"), "10 00 00.0", "0.8"), scalar_line("D", ("", "", B), "20 00 00.0", "0.8")]
    lines += [line for cluster in CLUSTERS for line in cluster_lines(*cluster)]
    return "\n".join(stations) + "\n", "\n".join(lines) + "\n"


def _tags(**children):
    return "".join(f"<{tag}>{text}</{tag}>\n" for tag, text in children.items())


def _packed(value):
    return value.replace(".", "").replace(" ", ".", 1).replace(" ", "") if " " in value else value


def _cluster_xml(start, form, scales, frame, epoch, matrix, members):
    body, block = ("Clusterpoint", "PointCovariance") if form else ("GPSBaseline", "GPSCovariance")
    text = _tags(Type=start[0], Ignore=start[1:], ReferenceFrame=frame, Epoch=epoch, Total=len(members), Coords=form)
    text += _tags(**{f"{letter}scale": scale for letter, scale in zip("VPLH", scales, strict=True)})
    for i, (names, values) in enumerate(members):
        rows = matrix[3 * i : 3 * i + 3, 3 * i :]
        inner = _tags(**dict(zip("XYZ", values, strict=True)))
        inner += _tags(**{f"Sigma{'XYZ'[j]}{'XYZ'[k]}": rows[j, k] for j in range(3) for k in range(j, 3)})
        for later in range(3, rows.shape[1], 3):
            inner += _tags(**{block: _tags(**{f"m{j + 1}{k + 1}": rows[j, later + k] for j, k in np.ndindex(3, 3)})})
        text += _tags(**dict(zip(["First", "Second"], names, strict=False)), **{body: inner})
    return text


def dynaml_text():
    """Stations and measurements in one file."""
    text = ""
    for name, constraints, kind, a, b, c, zone, description in STATIONS:
        given = _tags(Name=name, XAxis=a, YAxis=b, Height=c, HemisphereZone=zone)
        escaped = description.replace("&", "&amp;").replace("<", "&lt;")
        text += _tags(
            DnaStation=_tags(Name=name, Constraints=constraints, Type=kind, StationCoord=given, Description=escaped)
        )
    records = []
    for i, (start, names, value, sd, heights) in enumerate(SCALARS):
        ends = dict(zip(["First", "Second", "Third"], names, strict=False))
        raised = dict(zip(["InstHeight", "TargHeight"], heights, strict=False))
        records.append(
            _tags(
                Type=start[0],
                Source="",
                Ignore=start[1:],
                **ends,
                Value=_packed(value),
                StdDev=sd,
                **raised,
                MeasurementID=500 + i,
            )
        )
    further = "".join(
        _tags(Directions=_tags(Ignore=flag, Target=target, Value=_packed(value), StdDev=0.7))
        for flag, target, value in DIRECTIONS[1:]
    )
    records.append(_tags(Type="D", First=A, Second=B, Value="0", StdDev=0.7, Total=2) + further)
    further = _tags(Ignore="", Target=B, Value=20, StdDev=0.8)
    records.append(_tags(Type="D", Ignore="*", First=A, Second=D, Value="10.", StdDev=0.8, Total=1, Directions=further))
    records += [_cluster_xml(*cluster) for cluster in CLUSTERS]
    text += "".join(_tags(DnaMeasurement=record) for record in records)
    return f'<DnaXmlFormat type="Combined File" referenceframe="GDA2020" epoch="01.01.2020">\n{text}</DnaXmlFormat>\n'


def saved(folder, *texts):
    paths = [folder / f"file{i}" for i in range(len(texts))]
    for path, text in zip(paths, texts, strict=True):
        path.write_bytes(text if isinstance(text, bytes) else text.encode())
    return paths


def read_texts(folder, *texts):
    return sparsenet.io.formats.read(*saved(folder, *texts))


def dense_covariance(network):
    pairs = network.covariances
    matrix = np.diag(network.observations.sd**2)
    matrix[pairs.first, pairs.second] = matrix[pairs.second, pairs.first] = pairs.value
    return matrix


def assert_same_network(one, other):
    """Everything that an adjustment uses, in the same order. Set names may differ, but not the sets."""
    assert one.stations.name.to_list() == other.stations.name.to_list()
    located = ~np.isnan(one.stations.coordinates).all(axis=1)
    for name in ("kind", "orthometric", "zone", "fixed"):
        np.testing.assert_array_equal(getattr(one.stations, name)[located], getattr(other.stations, name)[located])
    partly = one.stations.fixed.any(axis=1) & ~one.stations.fixed.all(axis=1)
    np.testing.assert_array_equal(one.stations.cartesian_axes[partly], other.stations.cartesian_axes[partly])
    np.testing.assert_allclose(one.stations.coordinates, other.stations.coordinates, rtol=1e-13, atol=1e-13)
    assert one.stations.description.to_list() == other.stations.description.to_list()
    assert one.settings.frame == other.settings.frame
    assert abs((one.settings.epoch or 0) - (other.settings.epoch or 0)) <= 0.5 / 365  # DNA epochs are dates.

    # Native tables keep vectors apart from the other types.
    orders = [np.argsort(network.observations.type, stable=True) for network in (one, other)]
    first, second = (network.observations.take(order) for network, order in zip((one, other), orders, strict=True))
    for name in ("type", "origin", "target", "backsight", "ignored", "instrument_height", "target_height"):
        np.testing.assert_array_equal(getattr(first, name), getattr(second, name), name)
    np.testing.assert_allclose(first.value, second.value, rtol=1e-13, atol=1e-13)
    np.testing.assert_allclose(first.epoch, second.epoch, rtol=0, atol=0.5 / 365)
    assert first.frame.to_list() == second.frame.to_list()
    sets = [
        pl.DataFrame({"origin": rows.origin, "set": rows.set})
        .with_row_index()
        .select(pl.col("index").min().over("origin", "set"))
        for rows in (first, second)
    ]
    assert sets[0].equals(sets[1])
    scale = np.outer(first.sd, first.sd)
    matrices = [
        dense_covariance(network)[np.ix_(order, order)] for network, order in zip((one, other), orders, strict=True)
    ]
    np.testing.assert_allclose(matrices[0] / scale, matrices[1] / scale, rtol=0, atol=1e-11)
