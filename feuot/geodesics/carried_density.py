"""The density that curves carry to one time, with exactly the mass that they hold.

Each leg alone gives a density: the mass that it brings from its data, over the volume. The data
enter at their own resolution. Point by point, the result is the legs' best blend. Two corrections
make that conserve mass:

- Mass whose volume collapses, as on the wall of an obstacle, is no density that any mesh can show.
  It is put on the nodes nearest to it.
- A factor near 1 returns what the best blend gains or loses against the conserving one, within a
  few cells of where it does.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from feuot.fem.space import NodalSpace
from feuot.geodesics.geodesic import Quality
from feuot.geodesics.mass_balance import NEGLIGIBLE, CurveMasses
from feuot.geodesics.multiplier_density import MultiplierDensity
from feuot.geodesics.quadrature import hat_volumes
from feuot.mesh.cell_maps import hat_functions, interpolate_linearly
from feuot.mesh.point_ownership import PointOwnership
from feuot.runtime.arrays import Floats, Integers, runs
from feuot.runtime.ranks import largest, total

DENSEST = 2.0
"""Along a line, only the source lifts the density above its ends. Beyond this many times that
bound, mass counts as collapsed."""

LEAST_VOLUME, UNBORN = 1e-3, 0.1
"""The least volume of a curve, as a share of its label's; and of one that does not last, between
its ends. While that lies on a wall, both its mass and its volume are mere errors."""

UNCANCELLED = 0.15
"""The share of the legs' distance that their blend keeps even in a translation."""

SHARED = 1.3
"""The estimate's factor on the L1 distance from the multiplier, whose errors are partly shared."""


class _Terms(NamedTuple):
    """How each leg makes a density of its data ρ; arrays with a row for each leg.

    Attributes:
        factor: What ρ is multiplied by.
        made: What the source adds to that.
        say: The leg's weight in the best blend, times its data's height.
        height: The data's highest value nearby.
        growth: What the source multiplies the mass by, from the leg's end.
        turnover: The most that it can add.
    """

    factor: Floats
    made: Floats
    say: Floats
    height: Floats
    growth: Floats
    turnover: Floats


def _without_facets(space: NodalSpace, volumes: Floats, of_ends: Floats) -> Floats:
    """Smooth the volumes on a surface, where geodesics focus and part at the corners of facets.

    What they share with `of_ends`, the blend of those at the curves' ends, is kept. Collective.
    """
    if space.cells.is_flat:
        return volumes
    shared = np.abs(of_ends) + LEAST_VOLUME
    return shared * space.averaged(space.averaged(volumes / shared))


def _faded(source: CurveMasses, t: float) -> float:
    """The share of the data's unresolved detail that congestion has dispersed at the time `t`.

    Detail decays with its wave number times the speed of sound, so the mesh's is the last to go.
    """
    legs = source.curves.legs
    speed = legs[0].solution.problem.model.kinetic.sound_speed(np.array(source.typical_density))
    span = min(abs(t - leg.end) for leg in legs)
    return (
        float(-np.expm1(-np.pi * span * speed / legs[0].solution.space.spacing)) * source.is_rough
    )


class CarriedDensity:
    """The density at a share of one leg. All methods are collective.

    Attributes:
        images: Where the owned labels are.
        masses: The mass that each holds, for a unit of its volume.
        collapsed: The part of that which is put on the nodes.
    """

    def __init__(
        self, source: CurveMasses, leg: int, share: float, weights: Floats, multiplier: Floats
    ) -> None:
        """Blend the legs' masses, and carry them along one leg. Collective.

        Args:
            source: The curves and their masses.
            leg: The number of the leg.
            share: How far along it the density is wanted.
            weights: The legs' weights in the blend.
            multiplier: The solver's own density at that time, at the owned nodes of its mesh.
        """
        self._multiplier = multiplier
        curves, labels = source.curves, source.curves.labels
        self._source, self._curves, self._labels = source, curves, labels
        self._solved = curves.legs[0].solution.space
        self._leg, self._share, self._blend = leg, share, source.conserving_blend(weights)
        (self.images, self._velocity), wall = curves.motion(leg, share), labels.boundary.nodes
        self.images[wall] = labels.boundary.nearest(self.images[wall])

        # An empty end outweighs all others, except close to one of those, where the data holds.
        self._floor = source.nothing / max(weights.min(), 1e-9)
        change, to_ends = curves.change(leg, share), curves.to_ends
        self._growth = change.growth / to_ends.growth
        self._made = change.made - self._growth * to_ends.made
        by_leg = self._growth * source.at_ends + self._made
        self.masses = (source.best_blend(weights) * by_leg).sum(axis=0)

        least = np.maximum(UNBORN * (1 - source.lasting) * (1 - share**2), LEAST_VOLUME)
        raw = np.maximum(labels.volumes(self.images), least)
        volume = _without_facets(labels.space, raw, weights @ curves.volumes[:, -1])
        self._noise = np.minimum(np.abs(raw / volume - 1), 1.0)
        self._crowding = curves.legs[0].solution.problem.model.metric.contrast
        bound = (
            self._crowding
            * DENSEST
            * ((source.heights * self._growth).max(axis=0) + curves.turnover)
        )
        self.collapsed = np.maximum(self.masses - bound * volume, 0.0)
        kept = 1 - self.collapsed / np.maximum(self.masses, 1e-300)
        self._ratios = self._growth * np.maximum(curves.volumes[:, -1], LEAST_VOLUME) / volume

        factor, made = kept * self._ratios, kept * self._made / volume
        says, turnovers = self._blend * to_ends.growth, np.broadcast_to(curves.turnover, made.shape)
        self._terms = _Terms(factor, made, says, source.heights, self._growth, turnovers)
        self._faded = _faded(source, curves.legs[leg].time(share))

    def _blended(self, terms: _Terms, data: Floats) -> tuple[Floats, Floats]:
        """The best blend at some points, and the legs' mean distance from it, given their data."""
        heights, bound = np.maximum(terms.height, data), np.array(np.inf)
        if self._labels.convex:  # along a line, only the source lifts the density above its ends
            bound = self._crowding * (terms.growth * heights + terms.turnover).max(axis=0)
        densities = np.minimum(terms.factor * data + terms.made, DENSEST * bound)
        says = np.maximum(terms.say, 0.0) / (heights + self._floor)
        shares = says / (says.sum(axis=0) + 1e-300)
        blend = (shares * densities).sum(axis=0)
        spread = (shares * np.abs(densities - blend)).sum(axis=0)
        return np.maximum(np.minimum(blend, bound), 0.0), spread

    @cached_property
    def _in_cells(self) -> tuple[Floats, Floats]:
        """The density, and the legs' mean distance from it, at the quadrature's points."""
        source = self._source
        nodal, results = self._labels.space.with_ghosts(np.array([*self._terms]).T).T.copy(), []
        for run in runs(max(source.data.shape[1], 1), 1 + 2**13 // source.data.shape[2]):
            terms = _Terms(*source.rule.in_cells(nodal, run))
            results.append(self._blended(terms, source.data[:, run]))
        density, spread = map(np.concatenate, zip(*results, strict=True))
        return density, spread

    @cached_property
    def _volumes(self) -> Floats:
        """The volume that each of the quadrature's points stands for."""
        rule = self._source.rule
        return self._labels.stretch(self.images, rule.xi) * rule.weights

    @cached_property
    def _due(self) -> Floats:
        """The mass of the conserving blend round each node."""
        source, rule = self._source, self._source.rule
        due = rule.values((self._blend * self._made).sum(axis=0)) * rule.measure
        for factor, amounts in zip(self._blend * self._growth, source.amounts, strict=True):
            due += rule.values(factor) * amounts
        return rule.moments(due)

    @cached_property
    def _scales(self) -> Floats:
        """The factor at the nodes that gives the best blend the mass of the conserving one."""
        source, rule, labels = self._source, self._source.rule, self._labels
        shown = np.maximum(rule.moments(self._in_cells[0] * self._volumes), 0.0)
        due = self._due - self.collapsed * rule.hat_volumes
        weight = shown / rule.hat_volumes + source.vacuum
        return labels.poisson.conserving_factor(shown, due, weight, labels.domain.spacing)

    @cached_property
    def _on_nodes(self) -> Floats | None:
        """The collapsed mass as a density at the domain's nodes, if there is any."""
        space, rows = self._labels.domain, np.flatnonzero(self.collapsed)
        if not space.comm.allreduce(len(rows)):
            return None
        amounts = self.collapsed * self._source.rule.hat_volumes * self._labels.space.weights
        cells, xi, amounts = space.find_nearest(self.images[rows]).deposit(amounts[rows])
        columns, weights = hat_functions(space.basis, xi)
        sums = np.zeros(len(space.global_numbers))
        np.add.at(sums, space.basis.nodes[cells[:, None], columns], weights * amounts[:, None])
        return space.means(space.add_to_owners(sums)) / hat_volumes(space)

    @cached_property
    def _dispersed(self) -> Floats:
        """The density without the data's detail, which the solver's mesh resolves."""
        return MultiplierDensity(self._curves.legs[0].solution).filtered(self._multiplier)

    def find(self, points: Floats) -> PointOwnership:
        """The labels of the curves through each rank's own points."""
        return self._labels.find(self.images, points, self.masses)

    def interpolated(self, found: PointOwnership, values: Floats) -> Floats:
        """Values at the owned labels, for the curves that `find` has found."""
        return found.values(self._labels.space.evaluation(values))

    def at(self, points: Floats, sharp: bool = True) -> tuple[Floats, Floats]:
        """The density and the velocity at each rank's own points of the domain, of shape (n, 3).

        Without `sharp`, the data's detail that the mesh cannot resolve is averaged, and the
        conserving factor is left out.
        """
        space, legs, domain = self._labels.space, self._curves.legs, self._labels.domain
        ends = [space.evaluation(each) for each in self._curves.joints[:, -1]]
        terms = space.evaluation(np.array([*self._terms]).T)
        velocity = space.evaluation(self._velocity[:, : domain.mesh.geometry.dim])
        scales = space.with_ghosts(self._scales) if sharp else None

        def carried(cells: Integers, xi: Floats) -> Floats:
            """On the rank that holds the labels, so that only the result travels. Collective."""
            pairs = zip(legs, ends, strict=True)
            data = np.array([leg.data.at(end(cells, xi), sharp) for leg, end in pairs])
            density = np.empty(len(cells))
            for run in runs(len(cells), 2**12):
                local = _Terms(*np.ascontiguousarray(terms(cells[run], xi[run]).T))
                density[run] = self._blended(local, data[:, run])[0]
            if scales is not None:
                density *= interpolate_linearly(space.basis, cells, xi, scales)
            return np.column_stack([density, velocity(cells, xi)])

        found = self.find(points).values(carried)
        density = found[:, 0].copy()
        if self._on_nodes is not None:
            density += domain.linear_interpolant(self._on_nodes)(points)
        if self._faded:
            dispersed = self._solved.linear_interpolant(self._dispersed)(points)
            density += self._faded * (dispersed - density)
        return density, found[:, 1:]

    def origins(self, points: Floats, density: Floats) -> tuple[Floats, Floats]:
        """Where the first leg of the curves through the points ends, and the density from there.

        Unless the source adds mass, that is all of the `density` at the points.
        """
        found, curves = self.find(points), self._curves
        ends = points + self.interpolated(found, curves.joints[0, -1] - self.images)
        if largest(self._labels.space.comm, curves.turnover) <= self._source.nothing:
            return ends, density
        own = self.interpolated(found, self._ratios[0]) * curves.legs[0].data.at(ends)
        return ends, np.minimum(own, density)

    def distance_of_legs(self) -> float:
        """The L1 distance between the legs' own densities, as far as their blend keeps it.

        Smooth errors of the legs are opposite to first order. So the blend keeps only a part of
        them, which grows as the legs' ends differ in strain and in their data.
        """
        source, rule, curves = self._source, self._source.rule, self._curves
        apart = 2 * self._in_cells[1] * np.abs(self._volumes)
        if not source.is_rough:
            space, weights = self._labels.space, curves.weights
            ends = np.array([space.gradient(each) for each in curves.joints[:, -1]])
            sizes = np.linalg.norm(ends - (mean := np.tensordot(weights, ends, 1)), axis=(2, 3))
            strain = weights @ sizes / (np.linalg.norm(mean, axis=(1, 2)) + LEAST_VOLUME)
            data = source.data * [rule.values(each, linear=True) for each in self._growth]
            spread = np.tensordot(
                weights, np.abs(data - (mean := np.tensordot(weights, data, 1))), 1
            )
            contrast = spread / (mean + rule.values(curves.turnover, linear=True) + 1e-300)
            apart *= np.minimum(UNCANCELLED + 2 * rule.values(strain, linear=True) + contrast, 1.0)
        return float(total(self._labels.space.comm, apart.sum()))

    def distance_of_flow(self) -> float:
        """The L1 distance from the solver's own nodal density, where the curves are only its flow.

        Unless they are pulled taut, both legs share the errors of that flow. As far as Φ
        drives a curve's mass, they share a part of its errors in any case.
        """
        labels, source, curves = self._labels, self._source, self._curves
        driven = curves.mean(np.abs(curves.reaction(source.along) * curves.potentials))
        driven = np.minimum(2 * UNCANCELLED * driven / (source.mean_masses + source.nothing), 0.5)
        loose = np.maximum(1 - source.lasting * curves.legs[0].is_geodesic, driven)
        if not labels.space.comm.allreduce((loose > NEGLIGIBLE).any()):
            return 0.0
        given = self._solved.interpolant(self._solved.smoothed(self._multiplier))(self.images)
        shown = source.rule.moments(self._in_cells[0] * self._volumes)
        return labels.space.integral(
            loose * np.abs(given * source.rule.moments(self._volumes) - shown)
        )

    def quality(self, mass: float) -> Quality:
        """Hold the density against other constructions of it, and against its true `mass`."""
        labels, space = self._labels, self._labels.space
        error = (1 - self._faded) * self.distance_of_legs() + SHARED * self.distance_of_flow()
        error += abs(space.integral(self._due) - mass) + space.integral(self.masses * self._noise)
        error += self._source.blurred
        collapsed = space.integral(self.collapsed * self._source.rule.hat_volumes)
        if labels.convex or not space.comm.allreduce(len(labels.boundary.nodes)):
            error, collapsed = error + collapsed, 0.0  # with no wall to hug, it is an error too
        return Quality(error / (mass or 1.0), collapsed / (mass or 1.0), labels.domain.spacing)
