"""Find every station that can move without changing any observation.

Rank does not depend on weights, so rows are scaled to unit length and only the geometry is judged.
"""

import numpy as np

from sparsenet.adjustment.datum import choose_anchors
from sparsenet.adjustment.equations import Equations, block_traces
from sparsenet.adjustment.freedom import Freedom
from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.linalg.design import Design
from sparsenet.linalg.normal import SingularError
from sparsenet.network.types import ANGULAR

DEGENERATE = 1e-8  # Least eigenvalue of a station's own block over its trace: lines that meet at about 40″.
SOFTNESS = (1e-13, 1e-11, 1e-9)  # Springs on every unknown, relative to its block. The first that works is used.
MOVING = 1e-5  # Of the unit random motion that the search starts from.
ROUNDS = 8
HINGE_ATTEMPTS = 4


def mobile_aspects(equations: Equations, design: Design, position: Floats) -> Flags:
    """(n, 2): positions and heights that the observations do not determine, beyond the datum."""
    aspects = _loose_stations(equations, design)
    return aspects if aspects.any() else _loose_groups(equations, design, position)


def _loose_stations(equations: Equations, design: Design) -> Flags:
    """(n, 2): what can move even while all other stations stand still."""
    unknowns = equations.unknowns
    rows, scale = _unit_scale(equations, design)
    own = design.indices < unknowns.coordinate_count
    rows, columns, values = rows[own], design.indices[own], (design.values * scale[rows])[own]
    station, axis = unknowns.node[columns], np.nonzero(unknowns.adjusted)[1][columns]
    blocks = np.zeros((len(unknowns.adjusted), 3, 3))
    np.add.at(blocks, (station, axis, axis), values * values)
    for gap in (1, 2):  # A station's entries stand side by side in a row.
        pair = np.flatnonzero((rows[gap:] == rows[:-gap]) & (station[gap:] == station[:-gap]))
        np.add.at(blocks, (station[pair], axis[pair + gap], axis[pair]), values[pair] * values[pair + gap])
    # Each row counts 1, so a station that is partly fixed is judged as one that is not.
    trace = np.maximum(np.trace(blocks, axis1=1, axis2=2), 1e-3)
    blocks[:, [0, 1, 2], [0, 1, 2]] += ~unknowns.adjusted * trace[:, None]
    stiffness, motions = np.linalg.eigh(blocks)
    loose = stiffness[:, 0] < DEGENERATE * trace
    upright = np.abs(motions[:, 2, 0]) > np.sqrt(0.5)
    aspects = np.column_stack([loose & ~upright, loose & upright])
    aspects[loose & equations.problem.cartesian] = True
    return aspects


def _unit_scale(equations: Equations, design: Design) -> tuple[Ints, Floats]:
    """The row of each entry, and what scales each row in use to unit length in the coordinates."""
    rows = np.repeat(np.arange(design.rows), np.diff(design.indptr))
    own = design.indices < equations.unknowns.coordinate_count
    length = np.sqrt(np.bincount(rows, own * design.values**2, design.rows))
    # A row between fixed stations still orients its set, and one with almost no partials must not be blown up.
    problem, observations = equations.problem, equations.problem.observations
    level, rise = problem.geometry.lines(equations.position, observations.origin, observations.target)
    with np.errstate(divide="ignore"):
        natural = np.where(ANGULAR[observations.type], 1 / np.hypot(level, rise), 1.0)
    natural = np.where(np.isfinite(natural) & (observations.target >= 0), natural, 0.0)
    length = np.maximum(length, natural)
    return rows, problem.used / np.where(length > 0, length, 1.0)


def _loose_groups(equations: Equations, design: Design, position: Floats) -> Flags:
    """Free parts are held at one place at a time. The hold that leaves the fewest stations moving is the main one."""
    problem, unknowns, freedoms = equations.problem, equations.unknowns, equations.datum.freedoms
    count = len(problem.status)
    nothing = np.zeros(0, np.int64)
    squared = _unit_scale(equations, design)[1] ** 2
    weights = problem.covariance.with_values(np.zeros(len(problem.covariance.values)))
    weights.values[weights.locate(np.arange(count), np.arange(count))] = squared
    equations.normal.assemble(design, weights)
    trace = block_traces(equations.normal.diagonal(), unknowns.node)
    degree = sum(np.bincount(end[problem.used] + 1, minlength=len(position) + 1)[1:] for end in problem.ends)
    merit = np.asarray(degree, float)
    best = np.ones((len(position), 2), bool)
    for attempt in range(HINGE_ATTEMPTS):
        anchors = np.concatenate([nothing, *(_local_anchors(equations, free, position, merit) for free in freedoms)])
        motion = unknowns.by_station(_free_motion(equations, design, squared, trace, anchors))
        aspects = np.column_stack([motion[:, :2].max(axis=1), motion[:, 2]]) > MOVING
        aspects[aspects.any(axis=1) & problem.cartesian] = True
        if not attempt:
            best = aspects
        again = False
        for freedom in freedoms:
            stations = freedom.stations
            if aspects[stations].sum() < best[stations].sum():
                best[stations] = aspects[stations]
            if 2 * best[stations].any(axis=1).sum() > len(stations):
                again = True
                merit[stations] *= aspects[stations].any(axis=1)
        merit[unknowns.node[anchors]] = 0
        if not again:
            break
    return best


def _local_anchors(equations: Equations, freedom: Freedom, position: Floats, merit: Floats) -> Ints:
    """Anchors on a well-observed station and its best neighbour, which are likely to be one rigid body."""
    problem = equations.problem
    seed = freedom.stations[merit[freedom.stations].argmax()]
    near = problem.stations_of(problem.used & problem.rows_at(np.arange(len(merit)) == seed))
    closeness = np.where(near, 1e-3 * (1 + merit), 1e-9)
    closeness[seed] = 1e6
    of_unknown = np.broadcast_to(closeness[freedom.stations, None], freedom.moving.shape)[freedom.moving]
    motions = freedom.motions(problem, position)[freedom.moving]
    columns = equations.unknowns.column[freedom.stations][freedom.moving]
    return columns[choose_anchors(motions, of_unknown * equations.datum.anchor_merit(freedom))]


def _free_motion(equations: Equations, design: Design, weights: Floats, trace: Floats, anchors: Ints) -> Floats:
    """The size, for each unknown, of what remains of random motions once all that is resisted has been taken out."""
    held = np.zeros(len(trace))
    held[anchors] = trace[anchors]
    for softness in SOFTNESS:
        try:
            equations.normal.factorize(held + softness * trace)
            break
        except SingularError:
            continue
    else:
        return np.zeros(len(trace))
    nuisance = np.arange(len(trace)) >= equations.unknowns.coordinate_count
    motions = np.random.default_rng(0).standard_normal((len(trace), 2)) * ~nuisance[:, None]
    for _ in range(ROUNDS):
        forces = [design.transpose_multiply(weights * design.multiply(motion)) + held * motion for motion in motions.T]
        motions -= equations.normal.solve(np.column_stack(forces))
    return np.abs(motions).max(axis=1)
