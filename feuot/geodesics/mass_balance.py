"""The Monge-Ampère equation in weak form: whether all legs of a curve give it the same mass.

By the paper's equation (5b), the data ρ at the end of a leg gives its curve the mass

    ρ V(end) − ∫ g V dt

where the legs meet. That takes only first derivatives of the curves. Over all labels it adds up to
the data's mass less what the source makes, however wrong the curves are.
"""

from functools import cached_property, reduce

import numpy as np

from feuot.geodesics.curves import Curves
from feuot.geodesics.quadrature import MOST_POINTS, LabelQuadrature
from feuot.runtime.arrays import Floats
from feuot.runtime.ranks import total

VACUUM = 0.005
"""Empty space counts as having this share of the density at which the mass lies, on average."""

NEGLIGIBLE = 0.01
"""A share of the mass that is not worth a further Newton step, or more labels."""


class CurveMasses:
    """The masses that curves carry, for a unit of the labels' volume. Methods are collective.

    Attributes:
        curves: The curves.
        rule: The quadrature over their labels.
        data: Each leg's density at the ends of the curves through the rule's points.
        amounts: The same, times the volume there that each point stands for.
    """

    def __init__(self, curves: Curves, rule: LabelQuadrature | None = None) -> None:
        """Integrate the data at the curves' ends, by a `rule` for their labels if there is one."""
        self.curves, self._space = curves, curves.labels.space
        self.rule = rule = rule or LabelQuadrature(self._space, self.is_rough)
        points = [rule.positions(ends) for ends in curves.joints[:, -1]]
        self.data = np.array(
            [
                leg.data.at(each.reshape(-1, 3)).reshape(each.shape[:2])
                for leg, each in zip(curves.legs, points, strict=True)
            ]
        )
        self.amounts = [
            values * curves.labels.stretch(ends, rule.xi) * rule.weights
            for values, ends in zip(self.data, curves.joints[:, -1], strict=True)
        ]

    @property
    def is_rough(self) -> bool:
        """Whether any data has detail that the solver's mesh cannot resolve. Not collective."""
        return any(leg.data.is_rough for leg in self.curves.legs)

    def of(self, curves: Curves, rule: LabelQuadrature | None = None) -> "CurveMasses":
        """The masses of other curves with the same labels, which are taken to last as these do."""
        other = CurveMasses(curves, rule or self.rule)
        other.lasting = self.lasting
        return other

    def with_total_source(self) -> "CurveMasses":
        """The masses once Φ is corrected to give the solver's total source at every time."""
        curves = self.curves.with_total_source(self.along)
        return self if curves is self.curves else self.of(curves)

    def with_all_mass(self) -> "CurveMasses":
        """The masses by a finer quadrature, if the present one misses some of the data's mass."""
        masses, wanted = self, np.array([leg.data.mass for leg in self.curves.legs])
        room = MOST_POINTS / (self._space.cell_count * len(self.rule.xi))
        for more in (each for each in (4, 16) if each <= room and self.is_rough):
            found = total(self._space.comm, np.array([each.sum() for each in masses.amounts]))
            if np.abs(found - wanted).sum() <= NEGLIGIBLE / 4 * wanted.mean():
                break
            masses = self.of(self.curves, LabelQuadrature(self._space, True, more))
        return masses

    @cached_property
    def at_ends(self) -> Floats:
        """The data's mass round each node, shape (legs, owned nodes)."""
        return np.array([self.rule.means(each) for each in self.amounts])

    @cached_property
    def heights(self) -> Floats:
        """The data's highest density round each node, shape (legs, owned nodes)."""
        return np.array(
            [self._space.largest_around(reduce(np.maximum, each.T)) for each in self.data]
        )

    @cached_property
    def typical_density(self) -> float:
        """The density at which the mass of the densest data lies, on average."""
        integral, parts = self._space.integral, zip(self.heights, np.abs(self.at_ends), strict=True)
        return (
            max(integral(height * mass) / (integral(mass) or 1.0) for height, mass in parts) or 1.0
        )

    @property
    def vacuum(self) -> float:
        """A density that is as good as none."""
        return VACUUM * self.typical_density

    @property
    def nothing(self) -> float:
        """A density that is slight even beside the `vacuum`, and keeps quotients finite."""
        return VACUUM * self.vacuum

    def conserving_blend(self, weights: Floats) -> Floats:
        """The legs' weights on each curve, for a blend that keeps the total mass.

        With the root of the growth as a factor, the blend of a mass that grows in place is its
        exact path, and an end at which no mass is left does not count.
        """
        counts = weights[:, None] * np.sqrt(self.curves.to_ends.growth)
        return np.asarray(counts / counts.sum(axis=0))

    def best_blend(self, weights: Floats) -> Floats:
        """The legs' weights on each curve, for the blend that errors of the curves disturb least.

        An error in an end's volume counts in proportion to the data there. So empty space at one
        end empties the curve, and a gap that opens stays clear. On a line this gives the harmonic
        mean of the data, which is exact.
        """
        growth = self.curves.to_ends.growth
        counts = self.conserving_blend(weights) * growth / (self.heights + self.vacuum)
        return np.asarray(counts / counts.sum(axis=0))

    def in_the_middle(self, at_ends: Floats) -> Floats:
        """The masses where the legs meet, given each leg's at its end."""
        growth, made = self.curves.to_ends
        return (at_ends - made) / growth

    @cached_property
    def _middle(self) -> tuple[Floats, Floats]:
        masses, blend = self.in_the_middle(self.at_ends), self.best_blend(self.curves.weights)
        mean = (blend * masses).sum(axis=0)
        return mean, (blend * np.abs(masses - mean)).sum(axis=0)

    @property
    def mismatch(self) -> Floats:
        """By how much the legs' masses differ from their best blend, round each node."""
        return self._middle[1]

    @cached_property
    def along(self) -> Floats:
        """The best blend of the masses at every joint, shape (legs, joints, owned nodes)."""
        growth, made = self.curves.to_joints
        return np.maximum(growth * self._middle[0] + made, 0.0)

    @cached_property
    def mean_masses(self) -> Floats:
        """Each curve's mass, averaged over time."""
        return self.curves.mean(self.along)

    @cached_property
    def lasting(self) -> Floats:
        """1 for a curve that holds mass from end to end, and 0 if the source begins or ends it.

        Such a curve stays on a wall or a seam while it is empty, so its end has neither mass nor
        volume. The map itself may compress too, but then into data that outweigh the source.
        """
        made, nothing = self.curves.turnover, self.nothing
        held = np.maximum(self.at_ends + made * self.curves.volumes[:, -1], 0.0).min(axis=0)
        return self._space.averaged(np.minimum((held + nothing) / (made / 2 + nothing), 1.0))

    @cached_property
    def blurred(self) -> float:
        """The most mass that is misplaced at any one time, because the metric jumps."""
        curves, space = self.curves, self._space
        if not (rays := curves.legs[0].rays):
            return 0.0
        pairs = zip(np.concatenate(curves.joints), np.concatenate(self.along), strict=True)
        return max(space.integral(mass * rays.blur(space, points)) for points, mass in pairs)

    def above_the_blend(self, masses: Floats) -> Floats:
        """By how much each leg's masses exceed the conserving blend, over the leg's weight."""
        weights = self.curves.weights
        blend = self.conserving_blend(weights)
        return np.asarray(blend * (masses - (blend * masses).sum(axis=0)) / weights[:, None])

    @cached_property
    def excess(self) -> Floats:
        """The residual of each leg, tested with the basis functions; shape (legs, owned nodes)."""
        tested = np.array([self.rule.moments(each, linear=False) for each in self.amounts])
        # In a hole the source removes what is not there. To fill it would draw a ghost outline.
        debts = np.minimum(self.in_the_middle(np.maximum(self.at_ends, 0.0)), 0.0)
        forgiven = np.minimum(4 * self.lasting, 1.0) * debts
        return self.above_the_blend(self.in_the_middle(tested) - forgiven)

    @cached_property
    def residual(self) -> float:
        """The L1 distance between the legs' masses, over the mass: the Monge-Ampère residual."""
        apart = self._space.integral(self.curves.weights @ np.abs(self.excess))
        return 2 * apart / (self.curves.legs[0].solution.problem.mean_mass or 1.0)

    def disagreement(self) -> Floats:
        """∫ of how far the legs' masses are from their conserving blend, in each owned cell.

        It is taken point by point, so it sees all detail of the data that the curves misalign.
        """
        rule, (growth, made) = self.rule, self.curves.to_ends
        parts = (
            self.curves.volumes[:, -1] / growth,
            made / growth,
            self.conserving_blend(self.curves.weights),
        )
        volumes, made, shares = (np.array([*map(rule.values, rows)]) for rows in parts)
        masses = self.data * volumes - made
        apart = np.abs(shares * (masses - (shares * masses).sum(axis=0))).sum(axis=0)
        return np.asarray((apart * rule.measure).sum(axis=1))
