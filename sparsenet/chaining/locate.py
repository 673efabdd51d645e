"""Kernels that locate one station from its placed neighbours.

Each distance, oriented ray and subtended angle puts the station on a circle or a line. Their crossings are the
candidates, which covers polar points, intersection, the sine law, resection, free stations and trilateration alike.
"""

from math import atan2, cos, inf, isnan, log1p, pi, sin, sqrt

import numpy as np

from sparsenet.chaining import surface
from sparsenet.chaining.links import CENTRING_SLACK, DISTANCE, INCOMING, OUTGOING, RELATIVE_SLACK, Records
from sparsenet.jit import kernel

# What is known of a station. Those up to WEAK can be placed, the lowest first.
CHECKED, STRONG, WEAK, CONFLICT, MIRROR, DEGENERATE, CONTRADICTED, LOOSE = range(8)

MOST_EVIDENCE = 40
MOST_LOCI = 12
STRONG_CROSSING = 0.3  # Sine of the angle at which two loci cross.
LEAST_CROSSING = 5e-4
OUTLIER = 3.0  # Misfits, in tolerances.
GROSS = 20.0
OWN_WEIGHT = 0.02  # Angles at the station magnify its neighbours' errors, where oriented rays only pass them on.
MARGIN = 2.0  # Of penalty, by which one candidate must beat another.

EVIDENCE = np.dtype(
    [
        ("kind", np.int64),
        ("bundle", np.int64),
        ("point", np.complex128),
        ("value", np.float64),  # For an incoming ray, its bearing.
        ("sd", np.float64),
        ("error", np.float64),  # These three are at the point last tried.
        ("tolerance", np.float64),
        ("gradient", np.complex128),
    ]
)
# The curve square·|z|² + Re(conj(linear)·z) + constant = 0, scaled to a unit gradient.
LOCUS = np.dtype([("square", np.float64), ("linear", np.complex128), ("constant", np.float64)])
CANDIDATE = np.dtype([("point", np.complex128), ("cost", np.float64), ("crossing", np.float64)])

sight = kernel(surface.sight)
travel = kernel(surface.travel)
wrap = kernel(surface.wrap)


@kernel
def bearing(line: complex) -> float:
    return atan2(line.imag, line.real)


@kernel
def _bundle_end(seen: Records, first: int) -> int:
    """The end of the run of outgoing rays that starts at `first`."""
    end = first + 1
    while end < len(seen) and seen[end]["bundle"] == seen[first]["bundle"]:
        end += 1
    return end


@kernel
def _try_point(seen: Records, point: complex, curvature: float, slack: float) -> float:
    """The penalty of a position. Each of the station's own bundles is oriented on the ray that suits the rest best."""
    cost = 0.0
    for item in seen:
        line = point - item["point"]
        length = max(abs(line), 1e-9)
        if item["kind"] == DISTANCE:
            item["error"] = abs(sight(point, item["point"], curvature)) - item["value"]
            item["tolerance"] = 3 * item["sd"] + slack * (RELATIVE_SLACK * item["value"] + CENTRING_SLACK)
            item["gradient"] = line * (1 / length)
        else:
            ray = (
                sight(item["point"], point, curvature)
                if item["kind"] == INCOMING
                else sight(point, item["point"], curvature)
            )
            item["error"] = wrap(bearing(ray) - item["value"])
            item["tolerance"] = 3 * item["sd"] + slack * (RELATIVE_SLACK + CENTRING_SLACK / length)
            item["gradient"] = 1j * line * (1 / length**2)
        if item["kind"] != OUTGOING:
            cost += log1p((item["error"] / item["tolerance"]) ** 2)
    first = 0
    while first < len(seen):
        if seen[first]["kind"] != OUTGOING:
            first += 1
            continue
        end = _bundle_end(seen, first)
        least, orientation = inf, 0.0
        for pivot in range(first, end):
            total = 0.0
            for k in range(first, end):
                total += log1p((wrap(seen[k]["error"] - seen[pivot]["error"]) / seen[k]["tolerance"]) ** 2)
            if total < least:
                least, orientation = total, seen[pivot]["error"]
            if total < 0.1:
                break
        for k in range(first, end):
            seen[k]["error"] = wrap(seen[k]["error"] - orientation)
        cost += least
        first = end
    return cost


@kernel
def _refine(seen: Records, point: complex, curvature: float, slack: float) -> tuple[complex, float]:
    """Robust least squares on all the evidence, with the orientations eliminated."""
    cost = _try_point(seen, point, curvature, slack)
    for _ in range(6):
        # The normal equations for a complex step s are trace·s + skew·conj(s) = −2·right.
        trace, skew, right = 0.0, 0j, 0j
        first = 0
        while first < len(seen):
            own = seen[first]["kind"] == OUTGOING
            end = _bundle_end(seen, first) if own else first + 1
            total, gradient_sum, error_sum = 0.0, 0j, 0.0
            for k in range(first, end):
                gradient, error = seen[k]["gradient"], seen[k]["error"]
                weight = (OWN_WEIGHT if own else 1.0) / (seen[k]["tolerance"] ** 2 + error**2)
                trace += weight * (gradient.real**2 + gradient.imag**2)
                skew += weight * gradient * gradient
                right += weight * error * gradient
                total += weight
                gradient_sum += weight * gradient
                error_sum += weight * error
            if own:
                trace -= abs(gradient_sum) ** 2 / total
                skew -= gradient_sum * gradient_sum * (1 / total)
                right -= gradient_sum * (error_sum / total)
            first = end
        step = (skew * right.conjugate() - trace * right) * (2 / (trace**2 - abs(skew) ** 2))
        trial = _try_point(seen, point + step, curvature, slack)
        if not trial < cost + 0.1:
            return point, _try_point(seen, point, curvature, slack)
        point, cost = point + step, trial
        if trace * abs(step) ** 2 < 0.1:
            break
    return point, cost


@kernel
def _find_loci(seen: Records, loci: Records) -> int:
    count, first = 0, 0
    for k in range(len(seen)):
        item = seen[k]
        point = item["point"]
        if item["kind"] != OUTGOING:
            first = k + 1
            if count >= MOST_LOCI - 3:  # Leave room for angles, which may be all that tells left from right.
                continue
        if item["kind"] == DISTANCE:
            square, linear, constant = 1.0, -2 * point, abs(point) ** 2 - item["value"] ** 2
        elif item["kind"] == INCOMING:
            along = complex(cos(item["value"]), sin(item["value"]))
            square, linear, constant = 0.0, 1j * along, -(point * along.conjugate()).imag
        else:
            if item["bundle"] != seen[first]["bundle"]:
                first = k
            end = _bundle_end(seen, first)
            if k == end - 1 and end - first < 3:
                continue
            following = seen[k + 1 if k + 1 < end else first]
            angle = following["value"] - item["value"]
            back = complex(cos(angle), -sin(angle))
            square = back.imag
            linear = 1j * (following["point"] * back - point * back.conjugate())
            constant = (following["point"] * point.conjugate() * back).imag
            if following["point"] == point:
                continue
        norm = sqrt(max(abs(linear) ** 2 - 4 * square * constant, 0.0))
        if norm > 0 and count < MOST_LOCI:
            loci[count]["square"] = square / norm
            loci[count]["linear"] = linear * (1 / norm)
            loci[count]["constant"] = constant / norm
            count += 1
    return count


@kernel
def _cross(loci: Records, i: int, j: int) -> tuple[complex, complex, float]:
    """Where two loci cross, or come nearest, and the sine of the angle between them. A missing point is not finite."""
    if abs(loci[i]["square"]) < abs(loci[j]["square"]):
        i, j = j, i
    square, linear, constant = loci[i]["square"], loci[i]["linear"], loci[i]["constant"]
    other = loci[j]
    cosine = (linear * other["linear"].conjugate()).real - 2 * (square * other["constant"] + other["square"] * constant)
    ratio = other["square"] / square if square != 0 else 0.0
    normal = other["linear"] - ratio * linear  # Of the line through both crossings.
    foot = normal * ((ratio * constant - other["constant"]) / abs(normal) ** 2)
    along = 1j * normal * (1 / abs(normal))
    slope = (linear.conjugate() * along).real
    value = square * abs(foot) ** 2 + (linear.conjugate() * foot).real + constant
    discriminant = slope**2 - 4 * square * value
    if discriminant <= 0:
        return foot - along * (slope / (2 * square)), complex(np.nan, np.nan), 0.0
    root = -(slope + (sqrt(discriminant) if slope >= 0 else -sqrt(discriminant))) / 2
    return foot + along * (value / root), foot + along * (root / square), sqrt(max(1 - cosine**2, 0.0))


@kernel
def _nearest(seen: Records, point: complex) -> float:
    least = inf
    for item in seen:
        least = min(least, abs(point - item["point"]))
    return least


@kernel
def locate(
    seen: Records, loci: Records, candidates: Records, curvature: float, slack: float
) -> tuple[int, complex, complex, float]:
    """The verdict on a station, its best position and the runner-up, and the penalty of the best.

    `seen` has the station's own rays last, by bundle, and a neighbour at zero. `loci` and `candidates` are scratch.
    """
    if len(seen) and seen[0]["kind"] == DISTANCE and seen[0]["value"] < CENTRING_SLACK:
        return STRONG, seen[0]["point"], 0j, 0.0  # Plumbed.
    locus_count = _find_loci(seen, loci)
    if locus_count < 2:
        return LOOSE, 0j, 0j, 0.0
    extent = 0.0
    for item in seen:
        size = abs(item["point"])
        extent = max(extent, size if size < 1e8 else 0.0, item["value"] if item["kind"] == DISTANCE else 0.0)
    count, best = 0, 0
    for pair in range(locus_count * locus_count):
        i, j = pair // locus_count, pair % locus_count
        if j >= i:
            continue
        one, two, crossing = _cross(loci, i, j)
        for point in (one, two):
            # Circles through a neighbour also cross at that neighbour.
            if abs(point) < 1e4 * extent and _nearest(seen, point) > 1e-6 * extent:
                cost = _try_point(seen, point, curvature, slack)
                candidates[count]["point"], candidates[count]["cost"] = point, cost
                candidates[count]["crossing"] = crossing
                if cost < candidates[best]["cost"]:
                    best = count
                count += 1
        if count and candidates[best]["cost"] < 0.7 and candidates[best]["crossing"] > STRONG_CROSSING:
            break
    if count == 0:
        return DEGENERATE, 0j, 0j, 0.0
    point, cost = _refine(seen, candidates[best]["point"], curvature, slack)
    agreeing, worst, reversed_ray = 0, 0.0, False
    for k in range(len(seen)):
        misfit = abs(seen[k]["error"]) / seen[k]["tolerance"]
        worst = max(worst, misfit)
        agreeing += misfit < OUTLIER
        reversed_ray |= seen[k]["kind"] != DISTANCE and abs(seen[k]["error"]) > pi / 2
        if seen[k]["kind"] == OUTGOING and _bundle_end(seen, k) == k + 1:
            agreeing -= 1  # One ray is spent on the orientation.
    near = _nearest(seen, point)
    apart = near * (0.05 if worst > OUTLIER else 0.005 * slack)
    crossing, rival, rival_cost = candidates[best]["crossing"], 0j, inf
    for k in range(count):
        if abs(candidates[k]["point"] - point) < 0.05 * near:
            crossing = max(crossing, candidates[k]["crossing"])
        if abs(candidates[k]["point"] - point) > apart and candidates[k]["cost"] < min(
            cost + 5 * MARGIN, rival_cost + 2
        ):
            other, other_cost = _refine(seen, candidates[k]["point"], curvature, slack)
            if abs(other - point) > apart and other_cost < rival_cost:
                rival, rival_cost = other, other_cost
    if rival_cost < cost:
        point, rival, cost, rival_cost = rival, point, rival_cost, cost
    if crossing < LEAST_CROSSING and worst > 1:
        # Two traverses meet here with a misclosure, which loci that only touch suit best. Others do cross.
        for k in range(count):
            if candidates[k]["crossing"] > STRONG_CROSSING:
                crossing = LEAST_CROSSING
    if isnan(cost) or crossing < LEAST_CROSSING:
        # On the danger circle, noise may put the crossing on the wrong arc.
        if worst > GROSS and seen[0]["kind"] != OUTGOING:
            return CONTRADICTED, point, point, cost
        return DEGENERATE, point, point, 0.0
    if agreeing < 2 and reversed_ray:
        return CONTRADICTED, point, point, cost
    if rival_cost < cost + MARGIN + min(cost, MARGIN):
        if worst > GROSS:
            return CONFLICT, point, rival, cost
        # With a check, two fits side by side are a misclosure, shared out in two ways.
        checked = locus_count > 2 and (worst > 1 or seen[len(seen) - 1]["kind"] != DISTANCE)
        return (WEAK if checked and abs(rival - point) < 0.3 * near else MIRROR), point, rival, cost
    if agreeing < 3 and worst > GROSS:
        return CONFLICT, point, point, cost
    if crossing < STRONG_CROSSING or (agreeing < 3 and worst > OUTLIER):
        return WEAK, point, point, cost
    return (CHECKED if agreeing > 2 else STRONG), point, point, cost
