"""The geodesics of a metric that varies, as polygons that are pulled taut between their ends.

A polygon's length is Σ |S Δx|, with the slowness S at the middle of each side. Its corners are
evenly spaced in ordinary length, so that they see an interface alike from either side. A step moves
them sideways, by a tridiagonal solve with the polygon's tension. Time enters only at the end: mass
that keeps its momentum covers equal lengths in equal times.
"""

from functools import partial
from typing import NamedTuple

import numpy as np

from feuot.fem.discrete_solution import DiscreteSolution
from feuot.fem.space import NodalSpace
from feuot.geodesics.poisson import Poisson
from feuot.mesh.cell_maps import interpolate_linearly
from feuot.runtime import signals
from feuot.runtime.arrays import Floats, pad_to_3d
from feuot.runtime.ranks import largest

SIDES = (16, 64)
"""The range of the number of sides in a leg. Within it, a side is as long as the nodes' spacing."""

MOST_STEPS, SETTLED = 16, 3e-3
"""The steps end after so many, or for each polygon once they move it by this share of a spacing."""

SAMPLES, DENSITY = (4, 512), 6
"""The range of the number of points at which a way is timed, and how many lie in a spacing."""

JUMP, RAMP = 5e-3, 0.7
"""A slowness of a greater roughness is smoothed over so many spacings, to bend the polygons.

Else their sides would sample a jump by chance, and neighbouring rays leave it at random angles.
"""

BLUR = 4.5
"""The safety factor of `Rays.blur`; `python -m benchmarks metrics` compares the errors."""

BATCH = 2**17
"""A rank holds about so many corners at a time."""


class _Sides(NamedTuple):
    """For the sides Δx of polygons: |S Δx|, and its derivatives in Δx and in the side's place."""

    lengths: Floats
    momenta: Floats
    forces: Floats
    stiffness: Floats


def _dot(a: Floats, b: Floats) -> Floats:
    return np.einsum("...x,...x", a, b)[..., None]


def _unit(vectors: Floats) -> Floats:
    return vectors / np.sqrt(_dot(vectors, vectors) + 1e-300)


def _at_shares(corners: Floats, lengths: Floats, shares: Floats) -> Floats:
    """The points at shares of the polygons' lengths; the first axis counts the polygons."""
    ends = np.cumsum(
        np.pad(lengths + 1e-12 * lengths.sum(1, keepdims=True) + 1e-150, ((0, 0), (1, 0))), axis=1
    )
    ends, rows = ends / ends[:, -1:], np.arange(len(ends))[:, None]
    found = np.searchsorted((ends + 2 * rows).ravel(), shares + 2 * rows, "right") - 1
    side = np.clip(found - rows * ends.shape[1], 0, lengths.shape[1] - 1)
    within = ((shares - ends[rows, side]) / (ends[rows, side + 1] - ends[rows, side]))[..., None]
    return corners[rows, side] + within * (corners[rows, side + 1] - corners[rows, side])


def _evenly(corners: Floats, count: int) -> Floats:
    """The same polygons with so many sides of equal ordinary length."""
    lengths = np.linalg.norm(np.diff(corners, axis=1), axis=2)
    return _at_shares(corners, lengths, np.linspace(0, 1, count + 1)[None])


def _relaxed(tension: Floats, springs: Floats, forces: Floats, first: Floats) -> Floats:
    """The moves of all corners under `forces`, if the first moves as given and the last stays.

    This is Thomas' algorithm. `tension` is by side; `springs` and `forces` are by inner corner.
    """
    count = tension.shape[1]
    factors, moves = np.zeros_like(tension), np.zeros((len(first), count + 1, first.shape[1]))
    moves[:, 0] = first
    for j in range(1, count):
        pivot = tension[:, j - 1] * (1 - factors[:, j - 1]) + tension[:, j] + springs[:, j - 1]
        factors[:, j] = tension[:, j] / pivot
        moves[:, j] = (forces[:, j - 1] + tension[:, j - 1] * moves[:, j - 1]) / pivot
    for j in range(count - 1, 0, -1):
        moves[:, j] += factors[:, j] * moves[:, j + 1]
    return moves


def _roughness(space: NodalSpace, slowness: Floats) -> Floats:
    """What varies from node to node in the logarithm of a slowness. Collective."""
    sizes = np.log(np.linalg.norm(slowness, axis=1))
    return np.abs(sizes - space.smoothed(sizes))


class Rays:
    """A solution's metric as a continuous field, and its geodesics. All methods are collective."""

    def __init__(self, solution: DiscreteSolution) -> None:
        self._space = space = solution.space
        metric, self._axes = solution.problem.model.metric, space.mesh.geometry.dim
        slowness, self._planes = metric.at_nodes(space), None
        if not space.cells.is_flat:  # the gradient of x is the projection onto the tangent plane
            self._planes = space.evaluation(space.gradient(space.points[:, : self._axes]))
        self._slowness, self._scale = space.with_ghosts(slowness), metric.scale
        self._side, count = round(slowness.shape[1] ** 0.5), slowness.shape[1] * self._axes
        roughness = _roughness(space, slowness)
        self._roughness = space.linear_interpolant(roughness)
        self._steps = space.largest_around(space.cells.volumes ** (1 / space.cells.dimension))
        self._steps /= space.degree
        if largest(space.comm, roughness) > JUMP:
            poisson, widths = Poisson(space), np.maximum(self._steps, space.spacing)
            for _ in range(2):
                slowness = poisson.smooth(slowness.T, (RAMP * widths) ** -2.0).T
        slopes = space.gradient(slowness) if space.degree == 1 else self._differences(slowness)
        rows = np.hstack([slowness, slopes.reshape(space.size, count)])
        self._with_slopes = space.with_ghosts(rows)

    def _differences(self, values: Floats) -> Floats:
        """The slopes of nodal values by central differences, which do not ring at a jump."""
        points, field = (
            self._space.points[:, None, : self._axes],
            self._space.linear_interpolant(values),
        )
        offsets = self._steps[:, None, None] * np.eye(self._axes)
        ends = [self._onto_domain(points + sign * offsets)[0] for sign in (1, -1)]
        ahead, behind = (field(pad_to_3d(each).reshape(-1, 3)) for each in ends)
        rises = (ahead - behind).reshape(len(values), self._axes, values.shape[1])
        return np.asarray(np.linalg.pinv(ends[0] - ends[1], rtol=0.1) @ rises, float).swapaxes(1, 2)

    def _samples(self, corners: Floats) -> int:
        """At how many points the longest of some polygons is timed."""
        longest = largest(
            self._space.comm, np.linalg.norm(np.diff(corners, axis=1), axis=2).sum(axis=1)
        )
        return int(np.clip(DENSITY * longest / self._space.spacing, *SAMPLES))

    def _applied(self, entries: Floats, vectors: Floats) -> Floats:
        """Matrices or numbers, given by their entries in the last axis, times vectors."""
        if self._side == 1:
            return entries * vectors
        return np.einsum("...gh,...h->...g", entries.reshape(*vectors.shape, self._side), vectors)

    def _sampled(self, points: Floats, slopes: bool) -> Floats:
        """The entries of the slowness at points, and then those of its `slopes`."""
        values = self._with_slopes if slopes else self._slowness
        evaluate = partial(interpolate_linearly, self._space.basis, values=values)
        found = self._space.find_nearest(pad_to_3d(points).reshape(-1, 3)).values(evaluate)
        return found.reshape(*points.shape[:-1], found.shape[1])

    def lengths(self, corners: Floats) -> Floats:
        """The lengths in the metric of the sides of polygons of the shape (..., corners, axes)."""
        ways = np.diff(corners, axis=-2)
        slowness = self._sampled(corners[..., 1:, :] - ways / 2, slopes=False)
        return np.linalg.norm(self._applied(slowness, ways), axis=-1)

    def _sides(self, corners: Floats) -> _Sides:
        ways, count = np.diff(corners, axis=-2), self._side**2
        found = self._sampled(corners[..., 1:, :] - ways / 2, slopes=True)
        slowness, slopes = found[..., :count], found[..., count:]
        stretched = self._applied(slowness, ways)
        least = SETTLED * self._scale * self._space.spacing / ways.shape[-2]
        lengths = np.sqrt(_dot(stretched, stretched) + least**2)
        momenta = self._applied(slowness, stretched / lengths)
        if self._side == 1:
            return _Sides(lengths, momenta, slopes * lengths / slowness, slowness**2)
        slopes = slopes.reshape(*ways.shape, self._side, self._axes)
        forces = np.einsum("...g,...ghx,...h->...x", stretched / lengths, slopes, ways)
        return _Sides(lengths, momenta, forces, _dot(slowness, slowness) - _dot(momenta, momenta))

    def _onto_domain(self, corners: Floats) -> tuple[Floats, Floats | None]:
        """The nearest points of the domain, and on a surface its tangent planes there."""
        space, points = self._space, pad_to_3d(corners).reshape(-1, 3)
        found = space.find_nearest(points)
        shifts = space.periods.shortest(found.values(space.positions) - points)[:, : self._axes]
        planes = self._planes and found.values(self._planes).reshape(*corners.shape, self._axes)
        return corners + shifts.reshape(corners.shape), planes

    def _step(
        self, corners: Floats, pulls: Floats, normals: Floats, planes: Floats | None
    ) -> Floats:
        """The moves of the corners of stars of polygons, shape (stars, legs, corners, axes).

        The centre minimises Σ pull × length² over the legs. `normals` point away from the walls
        that corners lie on; those of corners that leave their wall are set to zero.
        """
        sides, along = self._sides(corners), _unit(corners[..., 2:, :] - corners[..., :-2, :])
        tension, ends = sides.stiffness / sides.lengths, np.s_[..., 0, :]
        forces = (
            np.diff(sides.momenta, axis=2)
            - (sides.forces[..., 1:, :] + sides.forces[..., :-1, :]) / 2
        )
        outward = sides.momenta[ends] - sides.forces[ends] / 2
        if planes is not None:
            forces = np.einsum("...gh,...h->...g", planes[..., 1:-1, :, :], forces)
            outward = np.einsum("...gh,...h->...g", planes[..., 0, :, :], outward)
        forces -= along * _dot(along, forces)
        normals[..., 1:-1, :] *= (held := _dot(forces, normals[..., 1:-1, :]) < 0)
        whole, direction = sides.lengths.sum(axis=2), _unit(corners[..., 1, :] - corners[ends])
        across = np.eye(self._axes) - direction[..., None] * direction[..., None, :]
        lateral = (whole / (1 / tension).sum(axis=2))[..., None] * across
        pushed = sides.momenta[ends][..., None] * sides.momenta[ends][..., None, :]
        floor = 1e-3 * sides.stiffness[ends][..., None] * np.eye(self._axes)
        hessian = (pulls[..., None] * (lateral + pushed + floor)).sum(axis=1)
        # What the inner corners' forces add to the pull on the centre, once those have given way.
        slack = np.cumsum(1 / tension[..., ::-1, :], axis=2)[..., ::-1, :]
        outward += (forces * ~held * slack[..., 1:, :]).sum(axis=2) / slack[ends]
        centre = np.linalg.solve(hessian, (pulls * whole * outward).sum(axis=1)[..., None])[..., 0]
        first = np.broadcast_to(centre[:, None], direction.shape)
        springs = 1e6 * held * tension[..., 1:, :]
        flat = (each.reshape(-1, *each.shape[2:]) for each in (tension, springs, forces, first))
        return _relaxed(*flat).reshape(corners.shape)

    def _taut(self, stars: Floats, pulls: Floats, count: int) -> Floats:
        """Stars of polygons with `count` sides in a leg, each leg a geodesic."""

        def evenly(corners: Floats) -> Floats:
            own = _evenly(corners.reshape(-1, *corners.shape[2:]), count)
            return own.reshape(*corners.shape[:2], *own.shape[1:])

        space, whole = self._space, evenly(stars)
        rows, factors = np.arange(len(whole)), np.ones((len(whole), 1, 1, 1))
        (corners, planes), normals, before = self._onto_domain(whole), 0 * whole, 0 * whole
        for _ in range(MOST_STEPS):
            signals.safe_point(space.comm)
            moves = self._step(corners, pulls[rows], normals, planes)
            sizes = np.abs(moves).max(axis=(1, 2, 3), keepdims=True, initial=0.0)
            # In a narrow valley the tension alone is too weak a measure, and the steps alternate.
            back = np.sum((moves + before / 2) * before, axis=(1, 2, 3), keepdims=True) < 0
            factors = np.where(back, factors / 2, np.minimum(1.25 * factors, 1.0))
            reach = np.linalg.norm(np.diff(corners, axis=2), axis=3).sum(axis=2).max(axis=1) / 4
            reach = np.maximum(reach, space.spacing)[:, None, None, None]
            wanted = evenly(corners + factors * moves / np.maximum(sizes / reach, 1.0))
            corners, planes = self._onto_domain(wanted)
            if planes is None:
                pushed = _dot(corners - wanted, corners - wanted) > (1e-9 * space.spacing) ** 2
                normals = np.where(pushed, corners - wanted, normals)
            whole[rows], kept = corners, (factors * sizes > SETTLED * space.spacing).ravel()
            rows, corners, factors = rows[kept], corners[kept], factors[kept]
            normals, before = normals[kept], moves[kept]
            planes = None if planes is None else planes[kept]
            if not space.comm.allreduce(len(rows)):
                break
        return whole

    def geodesics(self, joints: Floats, weights: Floats, durations: Floats) -> Floats:
        """Curves' joints, moved onto the geodesics between the same ends.

        Args:
            joints: Shape (legs, joints, curves, 3). The legs share their first.
            weights: The legs' weights.
            durations: The time that a unit of momentum takes between joints, by leg and curve.
        """
        space, stars = self._space, np.moveaxis(joints[..., : self._axes], 2, 0)
        times = np.moveaxis(np.broadcast_to(durations[..., 0], joints[:, 1:, :, 0].shape), 2, 0)
        elapsed = np.cumsum(np.pad(times, ((0, 0), (0, 0), (1, 0))), axis=2)
        pulls, shares = weights[:, None] / elapsed[..., -1:], elapsed / elapsed[..., -1:]
        longest = largest(space.comm, np.linalg.norm(stars[:, :, -1] - stars[:, :, 0], axis=2))
        count, result = int(np.clip(longest / space.spacing, *SIDES)), np.empty_like(stars)
        parts = int(largest(space.comm, np.array(len(stars) * len(weights) * count))) // BATCH + 1
        for rows in np.array_split(np.arange(len(stars)), parts):
            corners = self._taut(stars[rows], pulls[rows], count).reshape(-1, count + 1, self._axes)
            fine = _evenly(corners, max(count, self._samples(corners)))
            found = _at_shares(fine, self.lengths(fine), shares[rows].reshape(-1, stars.shape[2]))
            result[rows] = found.reshape(len(rows), *stars.shape[1:])
        return pad_to_3d(np.moveaxis(result, 0, 2))

    def between(self, first: Floats, last: Floats, share: float) -> tuple[Floats, Floats]:
        """Where mass is at a share of the time between two joints, and its velocity there."""
        count = self._samples(np.stack([first, last], axis=1))
        steps = np.linspace(0, 1, count + 1)[:, None] * (last - first)[:, None, : self._axes]
        corners = first[:, None, : self._axes] + steps
        lengths = self.lengths(corners)
        points = _at_shares(corners, lengths, np.array([[share]]))[:, 0]
        here = np.linalg.norm(self._applied(self._sampled(points, False), steps[:, -1]), axis=1)
        ratios = (lengths.sum(axis=1) + 1e-150) / (here + 1e-150)
        return pad_to_3d(points), ratios[:, None] * (last - first)

    def blur(self, labels: NodalSpace, points: Floats) -> Floats:
        """The share of each label's mass that is misplaced, if they lie at points near a jump.

        Neither the field nor the labels' cells can jump with the metric, and so with the density.
        """
        own = _roughness(labels, self._sampled(points, slopes=False))
        return np.minimum(BLUR * np.maximum(own, self._roughness(points)), 1.0)
