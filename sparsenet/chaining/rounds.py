"""Heights, vectors, the plane and space in turn, since what one of them finds may let another go on."""

from collections.abc import Callable

import numpy as np

from sparsenet.arrays import Flags, Floats, Ints
from sparsenet.chaining import reasons
from sparsenet.chaining.attitude import Attitude, Evidence, settle
from sparsenet.chaining.chain import LEVELLED
from sparsenet.chaining.graph import ANCHORED, carry, carry_medians
from sparsenet.chaining.links import INCOMING, Distances, Records, build_graph
from sparsenet.chaining.locate import LOOSE, MIRROR
from sparsenet.chaining.plane import Plane, chain_plane
from sparsenet.chaining.scale import scale_from_heights
from sparsenet.chaining.slopes import Slopes
from sparsenet.chaining.spatial import ORBIT, TIE, Space, in_order, superpose
from sparsenet.chaining.surface import NOWHERE, Flat, Globe, middle, sight, travel
from sparsenet.chaining.survey import RANGES, Survey
from sparsenet.chaining.theodolites import Angles, mutual_angles
from sparsenet.errors import name_some
from sparsenet.geodesy.ellipsoid import Ellipsoid, horizon
from sparsenet.network.model import Observations
from sparsenet.network.types import VECTOR, VERTICAL_ANGLES

ROUGH = 0.003  # Relative sd of what is reduced at a guessed position.
WARNINGS = {
    "origin": "No coordinates reach {}, so they were started at an arbitrary origin.",
    "height": "No height reaches {}, so their heights were started at an arbitrary level.",
    "mirror": "The observations fit {} equally well in two ways, such as mirror images, and one was taken."
    " Give approximate coordinates for one of these stations to choose.",
    "fold": "The distances among {} may also fit with part of the figure folded over a line, and it was taken to lie"
    " unfolded. Check the result, or give approximate coordinates for these stations.",
    "tilt": "Slope distances fix the shape of {}, but not how it lies in space, so a tilt and one of two mirror"
    " images were guessed. Give approximate coordinates for four of these stations to choose.",
    "forced": "The observations that locate {} disagree grossly, so the approximate coordinates may be far out.",
}


def chain_in_rounds(
    position: Floats,
    observations: Observations,
    usable: Flags,
    needed: Flags,
    ellipsoid: Ellipsoid | None,
    name: Callable[[int], str],
) -> tuple[Floats, dict[int, str], list[str]]:
    survey = Survey(observations, usable, len(position))
    rounds = _Rounds(position, survey, needed, ellipsoid, None)
    rounds.run()
    for _ in range(2 if rounds.guessed_horizons else 0):
        rounds = _Rounds(position, survey, needed, ellipsoid, rounds.position)
        rounds.run()
    warnings = [
        WARNINGS[kind].format(name_some([name(station) for station in sorted(stations)]))
        for kind, stations in rounds.guesses.items()
        if stations
    ]
    return rounds.position, rounds.explain(name), warnings


class _Rounds:
    def __init__(
        self, position: Floats, survey: Survey, needed: Flags, ellipsoid: Ellipsoid | None, earlier: Floats | None
    ) -> None:
        self.position, self.survey, self.needed, self.ellipsoid = position.copy(), survey, needed, ellipsoid
        self.position[np.isnan(position[:, :2]).any(axis=1), :2] = np.nan
        self.earlier = earlier  # The result of a first pass, at which vectors can be reduced.
        self.guessed_horizons = False
        self.guesses: dict[str, set[int]] = {kind: set() for kind in WARNINGS}
        self.plane: Plane | None = None
        self.verdict_in_space = np.full(len(position), LOOSE)
        self.surface: Flat | Globe = Flat()
        self.origin, radius = np.zeros(3), np.inf
        if ellipsoid is not None:
            radius = ellipsoid.semi_major
            grounded = self.placed & ~(position[:, 2] > ORBIT)
            known = position[grounded if grounded.any() else self.placed]
            if len(known):
                heights = known[known[:, 2] < ORBIT, 2]
                self.origin = np.array([*middle(known), heights.mean() if len(heights) else 0.0])
                self.surface = Globe(ellipsoid, known)
        self.slopes = Slopes(survey.observations, survey.rows, len(position), radius)
        self.relative_height, self.height_root = self.position[:, 2], np.arange(len(position))
        self.reduced_count = -1
        self.level = False  # Whether slope distances that nothing reduces are taken as horizontal.
        self.shallow = False  # Whether zenith angles near the horizon give distances.

    @property
    def placed(self) -> Flags:
        return np.isfinite(self.position[:, 0])

    @property
    def lacking(self) -> Flags:
        return self.needed & np.isnan(self.position[:, 1:])

    def run(self) -> None:
        """Take the surest step that finds anything, then begin again."""
        steps = [self._carry_vectors, self._chain_plane, self._chain_space, self._use_shallow_sights]
        steps += [self._start_vectors, self._start_plane, self._start_space, self._join_theodolites]
        steps += [self._start_heights, self._assume_level]
        if self.ellipsoid is not None and not self.placed.any():
            steps = [self._start_heights]
        self._carry_heights()
        while self.lacking.any():
            unknown = np.isnan(self.position).sum()
            for step in steps:
                step()
                if np.isnan(self.position).sum() < unknown:
                    break
            else:
                return
            self._carry_heights()

    def _fill(self, found: Floats) -> None:
        known = self.position[:, : found.shape[1]]
        np.copyto(known, found, where=np.isnan(known))

    def _cartesian(self, position: Floats) -> Floats:
        if self.ellipsoid is not None:
            return self.ellipsoid.geocentric(position)
        return np.where(np.isnan(position).any(axis=1, keepdims=True), np.nan, position)

    def _from_cartesian(self, xyz: Floats) -> Floats:
        return xyz if self.ellipsoid is None else self.ellipsoid.geodetic(xyz)

    def _horizons(self, position: Floats) -> Floats:
        return np.broadcast_to(np.eye(3), (len(position), 3, 3)) if self.ellipsoid is None else horizon(position)

    def _with_heights(self) -> Floats:
        """The positions, with a likely height wherever there is none."""
        position = self.position.copy()
        height = np.where(
            np.isnan(position[:, 2]), np.nan if self.earlier is None else self.earlier[:, 2], position[:, 2]
        )
        position[:, 2] = np.where(np.isnan(height), self.origin[2], height)
        return position

    def _carry_heights(self) -> None:
        survey = self.survey
        rows = survey.of(LEVELLED)
        origin, target, vectors = survey.vectors
        up = self._horizons(self.position[origin])[:, 2] + self._horizons(self.position[target])[:, 2]
        rise = 2 * (vectors * up).sum(axis=1) / (up * up).sum(axis=1)
        points, zeniths = self.surface.project(self.position), self.slopes.zeniths
        span = np.abs(sight(points[zeniths.low], points[zeniths.high], self.surface.curvature))
        edges = (*survey.ends(rows), survey.observations.value[rows]), (origin, target, rise), self.slopes.rises(span)
        first, second, rise = (np.concatenate(column) for column in zip(*edges, strict=True))
        found = np.isfinite(rise)
        height, root = carry_medians(self.position[:, 2], first[found], second[found], rise[found])
        self.relative_height, self.height_root = height, root
        self.position[:, 2] = np.where(root == ANCHORED, height, np.nan)

    def _carry_vectors(self) -> None:
        origin, target, vectors = self.survey.vectors
        if not (self.placed[origin] != self.placed[target]).any():
            return
        xyz, root = carry(self._cartesian(self._with_heights()), origin, target, vectors)
        xyz[root != ANCHORED] = np.nan
        self._fill(self._from_cartesian(xyz)[:, :2])

    def _unanchored(self, part: Ints, known: Flags) -> Flags:
        return np.bincount(part, known, len(part))[part] == 0

    def _start_vectors(self) -> None:
        """Put one station of each part that has only vectors, and no position, at the origin."""
        survey = self.survey
        if len(survey.vectors[0]) == 0 or not self.lacking[:, 0].any():
            return
        part = survey.horizontal_parts
        free = self._in_vector_part() & self._unanchored(part, self.placed)
        self.position[part[free], :2] = self.origin[:2]
        self.guesses["origin"].update(np.flatnonzero(free).tolist())

    def _in_vector_part(self) -> Flags:
        survey = self.survey
        rows, part = survey.horizontal_rows, survey.horizontal_parts
        by_vector, at = VECTOR[survey.observations.type[rows]], part[survey.observations.origin[rows]]
        return np.isin(part, np.setdiff1d(at[by_vector], at[~by_vector]))

    def _courses(self) -> tuple[Distances, Distances]:
        """The vectors between unplaced stations, as azimuths and as distances."""
        origin, target, vectors = self.survey.vectors
        rows = np.flatnonzero(~self.placed[origin])
        if len(rows):
            rows = rows[~self._in_vector_part()[origin[rows]]]
        origin, target, vectors, sd = origin[rows], target[rows], vectors[rows], 0.0
        if self.ellipsoid is not None and len(rows):
            guess = (
                self.position if self.earlier is None else np.where(self.placed[:, None], self.position, self.earlier)
            )
            first, second = self.survey.edges(self.survey.horizontal_rows)
            nearest, root = carry(guess[:, :2], first, second, np.zeros((len(first), 2)))
            nearest[root != ANCHORED] = self.origin[:2]
            start = np.column_stack([nearest[origin], self._with_heights()[origin, 2]])
            end = self._from_cartesian(self._cartesian(start) + vectors)
            end[:, 2] = start[:, 2] = 0.0
            vectors = np.einsum("kij,kj->ki", horizon(start), self._cartesian(end) - self._cartesian(start))
            sd = ROUGH if self.earlier is None else 0.0
        length = np.hypot(vectors[:, 0], vectors[:, 1])
        azimuths = Distances(origin, target, np.arctan2(vectors[:, 0], vectors[:, 1]), np.full(len(rows), sd))
        return azimuths, Distances(origin, target, length, sd * length)

    def _chain_plane(self, last_resort: bool = False, inferred: Angles | None = None) -> None:
        if not self.lacking[:, 0].any():
            return
        survey, surface = self.survey, self.surface
        near = survey.around(~self.placed)
        azimuths, lengths = self._courses()
        spans = self.slopes.spans(
            np.where(self.height_root == ANCHORED, 0, self.origin[2]) + self.relative_height,
            self.height_root,
            self.level,
            self.shallow,
        )
        origin, target, length, sd = (
            np.concatenate(column) for column in zip(survey.distances(), lengths, spans, strict=True)
        )
        kept = near[origin] & near[target]
        unchanged = self.plane is not None and np.array_equal(self.plane.frame.placed[:-1], self.placed)
        unchanged &= inferred is None
        if unchanged and kept.sum() <= self.reduced_count and not (last_resort and self._waits_for_space()):
            return
        self.reduced_count = kept.sum()
        distances = Distances(origin[kept], target[kept], surface.sight_length(length[kept]), sd[kept])
        rays, points = survey.rays(near, surface.pole_azimuth, azimuths, inferred), surface.project(self.position)
        find_parts = (lambda: survey.horizontal_parts) if last_resort or not self._waits_for_space() else None
        plane = chain_plane(build_graph(survey.count, rays, distances, surface), points, find_parts)
        if bases := [base for figure in plane.unscaled if (base := self._base(plane, figure)) is not None]:
            distances = Distances(*(np.concatenate(column) for column in zip(distances, *bases, strict=True)))
            plane = chain_plane(build_graph(survey.count, rays, distances, surface), points, find_parts)
        self.plane = plane
        new = plane.frame.placed[:-1] & ~self.placed
        self.guessed_horizons |= self.ellipsoid is not None and bool(new[azimuths.origin].any())
        self._fill(surface.unproject(plane.frame.points[:-1]))
        for kind, stations in (
            ("mirror", plane.mirror_guesses),
            ("fold", plane.unfolded),
            ("forced", plane.doubtful()),
            ("origin", plane.started),
        ):
            self.guesses[kind].update(stations)

    def _base(self, plane: Plane, figure: Ints) -> Distances | None:
        """The length of one line of a figure that has no horizontal distance, if its heights give it a scale."""
        points = np.full(self.survey.count, NOWHERE)
        points[figure] = plane.frame.points[figure]
        scale = scale_from_heights(self.slopes, points, self.relative_height, self.height_root)
        if scale is None:
            return None
        links = plane.graph.of(figure)
        links = links[np.isin(links["other"], figure)]
        lengths = scale * np.abs(points[links["station"]] - points[links["other"]])
        longest = [np.argmax(lengths)]
        return Distances(links["station"][longest], links["other"][longest], lengths[longest], ROUGH * lengths[longest])

    def _use_shallow_sights(self) -> None:
        """Let zenith angles near the horizon choose between mirror positions."""
        if self.plane is not None and (self.plane.ambiguous or len(self.plane.frame.having(MIRROR))):
            self.shallow = True
            self._chain_plane()

    def _start_plane(self) -> None:
        self._chain_plane(last_resort=True)

    def _join_theodolites(self) -> None:
        if self.plane is not None and (angles := mutual_angles(self.plane.graph, self.slopes, self.lacking[:, 0])):
            self._chain_plane(last_resort=True, inferred=angles)

    def _assume_level(self) -> None:
        """On the earth a position is of use without a height."""
        if self.ellipsoid is not None:
            self.level = True
            self._start_plane()

    def _waits_for_space(self) -> bool:
        """Whether some range has yet to be used, so that it is too soon to choose a datum."""
        origin, target = self.survey.ends(self.survey.of(RANGES))
        return bool((self.height_root[origin] != self.height_root[target]).any())

    def _space(self) -> Space | None:
        origin, target = self.survey.ends(self.survey.of(RANGES | VERTICAL_ANGLES))
        unreduced = self.height_root[origin] != self.height_root[target]
        lacking = self.lacking.any(axis=1)
        clocked = len(self.survey.of(RANGES)) > len(self.slopes.ranges.key)
        if self.level or not ((unreduced | clocked) & (lacking[origin] | lacking[target])).any():
            return None
        plumbed = np.flatnonzero(self.placed & np.isnan(self.position[:, 2]))
        plumb_ties = np.zeros(2 * len(plumbed), TIE)
        plumb_ties["station"] = plumb_ties["other"] = np.repeat(plumbed, 2)
        plumb_ties["normal"] = self._horizons(self.position[plumbed])[:, :2].reshape(-1, 3)
        ties = np.concatenate([plumb_ties, self.survey.ties(), self._bearing_ties()])
        return Space(in_order(ties), self._cartesian(self._with_heights()), self.ellipsoid is not None)

    def _bearing_ties(self) -> Records:
        """The vertical planes of the oriented rays to unplaced stations."""
        if self.plane is None:
            return np.zeros(0, TIE)
        frame = self.plane.frame
        links = frame.graph.of(np.flatnonzero(~self.placed))
        links = links[(links["kind"] == INCOMING) & np.isfinite(frame.orientation[links["bundle"]])]
        start = frame.points[links["other"]]
        aside = travel(
            start, 1j * np.exp(1j * (frame.orientation[links["bundle"]] + links["value"])), self.surface.curvature
        )
        ends = [np.column_stack([self.surface.unproject(points), np.zeros(len(links))]) for points in (start, aside)]
        ties = np.zeros(len(links), TIE)
        ties["station"], ties["other"] = links["station"], links["other"]
        ties["normal"] = self._cartesian(ends[1]) - self._cartesian(ends[0])
        return ties

    def _chain_space(self) -> None:
        if (space := self._space()) is not None:
            xyz, self.verdict_in_space, _ = space.spread(self._cartesian(self.position))
            self._fill(self._from_cartesian(xyz))

    def _start_space(self) -> None:
        """Build a frame of slope distances in each part, and fit it to the known stations or give it a datum."""
        if not self.lacking[:, 0].any() or (space := self._space()) is None:
            return
        part, known = self.survey.horizontal_parts, self._cartesian(self.position)
        near = self.survey.around(~self.placed)
        for label in np.unique(part[self.lacking[:, 0] & (np.bincount(part)[part] > 2)]):
            local = space.local_frame(near & (part == label))
            if local is None:
                continue
            inside = np.isfinite(local[:, 0])
            new, common = inside & ~self.placed, np.count_nonzero(inside & self.placed)
            anchors = known if np.isfinite(known[inside]).any() else space.plumb
            # The frame was built with no vertical, so instrument and target heights have bent it.
            ranges = self.slopes.ranges
            lift = np.abs(ranges.lift[inside[ranges.low] & inside[ranges.high]]).max(initial=0.0)
            xyz = superpose(local, anchors, self._cartesian(self.origin[None])[0])
            xyz, tilted, mirrored = self._settle(xyz, lift)
            outside = common < np.count_nonzero(self.placed & (part == label))
            if (tilted or mirrored) and (outside or (common > 1 and new.sum() < 2)):
                continue
            for _ in range(3 if lift > 0 and not tilted else 0):
                local = space.between_marks(xyz, self._horizons(self._from_cartesian(xyz))[:, 2]).local_frame(inside)
                if local is None or np.isnan(local[inside]).any():
                    break
                xyz = self._settle(superpose(local, xyz, self.origin), 0.0).points
            self._fill(self._from_cartesian(xyz))
            self.guesses["tilt" if tilted else "mirror"].update(np.flatnonzero(new & (tilted or mirrored)).tolist())
            self.guesses["origin"].update(np.flatnonzero(new & (common == 0) & (not outside)).tolist())

    def _settle(self, xyz: Floats, distortion: float) -> Attitude:
        """Lay a frame of slope distances so that it suits the known coordinates and the other observations."""
        survey, inside = self.survey, np.isfinite(xyz[:, 0])
        foot = self._from_cartesian(xyz[inside].mean(axis=0, keepdims=True)) * [1, 1, 0]
        centre, axes = self._cartesian(foot)[0], self._horizons(foot)[0]
        loose = np.flatnonzero(inside & (self.height_root != ANCHORED))
        loose = loose[np.argsort(self.height_root[loose], kind="stable")]
        joined = self.height_root[loose[:-1]] == self.height_root[loose[1:]]
        low, high = loose[:-1][joined], loose[1:][joined]
        evidence = Evidence(
            (self._cartesian(self._with_heights()) - centre) @ axes.T,
            self.position[:, 2],
            (low, high, self.relative_height[high] - self.relative_height[low]),
            survey.ties(),
            survey.rays(survey.around(inside), 0.0, self._courses()[0]),
            self.slopes.radius,
            distortion,
        )
        attitude = settle((xyz - centre) @ axes.T, evidence)
        return attitude._replace(points=attitude.points @ axes + centre)

    def _start_heights(self) -> None:
        """In each part with no height, give one to the largest group whose differences are known."""
        if not self.lacking[:, 1].any():
            return
        part, root = self.survey.vertical_parts, self.height_root
        free = np.flatnonzero(self._unanchored(part, root == ANCHORED))
        size = np.bincount(root[free], minlength=len(root))[root[free]]
        order = free[np.argsort(-size, kind="stable")[: np.count_nonzero(size > 1)]]
        chosen = root[order[np.unique(part[order], return_index=True)[1]]]
        self.position[chosen, 2] = self.origin[2]
        started = np.flatnonzero(np.isin(root, chosen) & self.needed[:, 1])
        self.guesses["height"].update(set(started.tolist()) - self.guesses["origin"])

    def explain(self, name: Callable[[int], str]) -> dict[int, str]:
        position, height = (np.flatnonzero(column) for column in self.lacking.T)
        found = dict.fromkeys(height.tolist(), reasons.NO_HEIGHT)
        if self.plane is None:
            return found | dict.fromkeys(position.tolist(), reasons.NO_POSITIONS)
        found |= reasons.explain(self.plane, position, name, self.survey.could_be_rigid(self.lacking))
        ranged = np.zeros(len(self.position), bool)
        ranged[np.concatenate(self.survey.edges(self.survey.of(RANGES | VERTICAL_ANGLES)))] = True
        for station, reason in found.items():
            if ranged[station] and reason == reasons.UNTIED:
                found[station] = reasons.TOO_FEW
            found[station] = reasons.IN_SPACE.get(self.verdict_in_space[station], found[station])
        return found
