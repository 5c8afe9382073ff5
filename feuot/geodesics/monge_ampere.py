"""Newton's method for the Monge-Ampère equation: moving the curves' ends until they agree on mass.

If the momentum where the legs meet changes by ∇χ, an end moves by P ∇χ, and its mass ρ det J by
div(ρ adj(J) P ∇χ). That coefficient stays positive across a gap, where det J is zero. So the steps
also settle how much mass goes to either side.
"""

from dataclasses import replace

import numpy as np

from feuot.geodesics.mass_balance import NEGLIGIBLE, CurveMasses
from feuot.runtime.arrays import Floats, pad_to_3d

GAIN = 0.2
"""The steps go on while each removes this share of the residual, or more than is `NEGLIGIBLE`."""

DAMPING = 0.05
"""This share of the data's density is added to the coefficient, which a collapsed end loses."""


def _adjugate(matrices: Floats, dimension: int) -> Floats:
    """By Cayley and Hamilton, of maps on a tangent space of this dimension."""
    adjugate = identity = np.broadcast_to(np.eye(matrices.shape[-1]), matrices.shape)
    for k in range(1, dimension):
        product = matrices @ adjugate
        adjugate = np.einsum("...ii", product)[..., None, None] / k * identity - product
    return adjugate


def _semidefinite(matrices: Floats) -> Floats:
    """The symmetric part, plus the multiple of the identity that a bound on its spectrum asks."""
    size, symmetric = matrices.shape[-1], (matrices + matrices.swapaxes(-1, -2)) / 2
    mean = np.einsum("...ii", symmetric) / size
    spread = np.maximum(np.einsum("...ij,...ij", symmetric, symmetric) - size * mean**2, 0.0)
    lowest = mean - np.sqrt(spread * (size - 1) / size)
    return np.asarray(symmetric + np.maximum(-lowest, 0.0)[..., None, None] * np.eye(size))


def _rotation(first: Floats, last: Floats, least: float) -> Floats:
    """Rodrigues' rotations from some vectors' directions to others'; none below `least`."""
    a, b = (v / np.hypot(np.linalg.norm(v, axis=-1, keepdims=True), least) for v in (first, last))
    turn = b[..., None] * a[..., None, :] - a[..., None] * b[..., None, :]
    cosines = np.maximum((a * b).sum(axis=-1), -0.9)[..., None, None]
    return np.asarray(np.eye(a.shape[-1]) + turn + turn @ turn / (1 + cosines))


class MongeAmpere:
    """The equation's derivative, in the frame of given curves. All methods are collective."""

    def __init__(self, masses: CurveMasses) -> None:
        curves, self._labels = masses.curves, masses.curves.labels
        self._space = space = self._labels.space
        self._axes = axes = space.cells.points.shape[1]
        self._push = np.eye(axes)[None, None]
        if not self._labels.convex:  # a geodesic turns what it carries as it turns itself
            steps = np.diff(curves.joints[..., :axes], axis=1) * masses.lasting[:, None]
            self._push = _rotation(steps[:, 0], steps[:, -1], 1e-2 * space.spacing) @ self._push

    def _linearized(self, masses: CurveMasses) -> tuple[Floats, Floats]:
        """The coefficient that all legs share, and the right side for each."""
        curves, space = masses.curves, self._space
        jacobians = np.array(
            [space.gradient(ends[:, : self._axes]) for ends in curves.joints[:, -1]]
        )
        strains = self._push.swapaxes(2, 3) @ jacobians
        growth = curves.to_ends.growth
        heights = masses.heights * masses.conserving_blend(curves.weights) / growth
        parts = _semidefinite(_adjugate(strains, space.cells.dimension))
        made = np.maximum(masses.mean_masses - (heights * curves.volumes[:, -1]).sum(axis=0), 0.0)
        floor = made + (DAMPING * heights.sum(axis=0) + masses.vacuum)
        tensor = np.einsum("kn,kngh->ngh", heights, parts)
        # An end that is turned inside out has a positive determinant, but must unfold.
        inverted = (np.einsum("knii->kn", strains) < 0) * np.maximum(masses.at_ends, 0.0) / growth
        sides = masses.excess - 2 * masses.above_the_blend(inverted)
        return tensor + floor[:, None, None] * np.eye(self._axes), sides

    def _moves(self, covectors: Floats) -> Floats:
        return pad_to_3d((self._push @ covectors[..., None])[..., 0])

    def solve(self, masses: CurveMasses) -> CurveMasses:
        """Take damped Newton steps for as long as they pay."""
        while True:
            curves, before = masses.curves, masses.residual
            tensor, sides = self._linearized(masses)
            reaction = np.maximum(curves.mean(curves.reaction(masses.along)), 0.0)
            chi = self._labels.poisson.solve(tensor, sides[:-1], 1e-5, reaction)
            chi = np.vstack([chi, -curves.weights[:-1] @ chi / curves.weights[-1]])
            tangential = self._labels.boundary.tangential
            moves = self._moves(np.array([tangential(self._space.gradient(each)) for each in chi]))
            shifts = (chi.T / [leg.span for leg in curves.legs]).T[:, None]
            # At an edge of the data a step overshoots, so the next try moves by a cell at most.
            cells = np.linalg.norm(moves, axis=2).max(axis=0)[:, None] / self._labels.domain.spacing
            clipped = moves / np.maximum(cells, 1.0)
            for length, step in ((1.0, moves), (1.0, clipped), (0.4, clipped)):
                moved = curves.with_ends_moved(length * step, masses.lasting)
                trial = masses.of(replace(moved, potentials=curves.potentials + length * shifts))
                if trial.residual < before:
                    masses = trial
                    break
            if not before - masses.residual > min(GAIN * before, NEGLIGIBLE):
                return masses.with_total_source()

    def untwisted(self, masses: CurveMasses) -> CurveMasses:
        """Remove the part of the velocity that is no gradient, which only adds to the cost."""
        curves, space, tensor = masses.curves, self._space, self._linearized(masses)[0]
        first = curves.joints[:, :2, :, : self._axes]
        ways = np.diff(first, axis=1)[:, 0] * (curves.cells.shape[1] - 1)
        frames = np.array([space.gradient(each) for each in first.mean(axis=1)])
        covectors = np.einsum("kngh,kng->knh", frames, ways)
        fluxes = np.einsum("ngh,knh->kng", tensor, covectors)
        sides = np.array([space.means(space.weak_divergence(each)) for each in fluxes])
        twists = [space.gradient(each) for each in self._labels.poisson.solve(tensor, sides, 1e-8)]
        # A cell that is stretched far, as against a wall, would be turned back far too much.
        stretch = (frames**2).sum(axis=(2, 3)).max(axis=0) / (2 * space.cells.dimension)
        changes = np.hstack(list(twists - covectors)) / np.maximum(stretch, 1.0)[:, None]
        # From node to node the difference shows only the error of the elements.
        weight = (masses.mean_masses + masses.vacuum)[:, None]
        sums = space.averaged(space.averaged(np.hstack([weight, weight * changes])))
        changes = np.array(np.hsplit(sums[:, 1:] / sums[:, :1], len(ways)))
        moves = self._moves(changes * masses.lasting[:, None])
        return masses.of(curves.with_ends_moved(moves, masses.lasting))
