"""The mesh whose nodes label the curves, and its images when those nodes move."""

from functools import cached_property

import numpy as np
from scipy import sparse

from feuot.fem.space import NodalSpace
from feuot.fem.walls import Boundary
from feuot.geodesics.poisson import Poisson
from feuot.mesh import reference
from feuot.mesh.cell_maps import hat_functions
from feuot.mesh.deformation import jacobian_determinants
from feuot.mesh.locator import Locator
from feuot.mesh.point_ownership import PointOwnership, find_nearest
from feuot.mesh.walking import Particles
from feuot.runtime.arrays import Floats, Integers, Mask, pad_to_3d, sparse_rows
from feuot.runtime.ranks import bounds, largest


class Labels:
    """The labels of all curves. All methods are collective.

    Every image of their mesh covers the domain once, if its folds count with their signs: nodes
    stay in the domain, and those of the boundary on it. So no mass is missed or counted twice.

    Attributes:
        space: The labels' elements.
        domain: The space of the first labels, through whose cells the curves run.
        convex: Whether the domain is flat and convex.
        boundary: The labels on the walls.
    """

    def __init__(self, space: NodalSpace, domain: NodalSpace, convex: bool) -> None:
        self.space, self.domain, self.convex = space, domain, convex
        self.boundary = Boundary(space)

    @cached_property
    def poisson(self) -> Poisson:
        """The elliptic solver on the labels."""
        return Poisson(self.space)

    def move(self, start: Particles, targets: Floats) -> Particles:
        """Walk one point for each label towards its target; those of the walls stay on them."""
        walk, wall = self.domain.adjacency.walk, self.boundary.nodes
        points, cells = walk(start, targets)[0]
        onto = self.boundary.nearest(points[wall])
        points[wall], cells[wall] = walk(Particles(points[wall], cells[wall]), onto)[0]
        return Particles(points, cells)

    def stretch(self, points: Floats, xi: Floats) -> Floats:
        """The Jacobian determinant of the cells' images, at reference points in each.

        Args:
            points: The images of the owned nodes, shape (owned nodes, 3).
            xi: The reference points.

        Returns:
            An array that broadcasts to (cells, points). It is negative where a flat domain folds.
        """
        space = self.space
        slopes = reference.basis_derivatives(space.element, xi[:1] if space.basis.linear else xi)
        local, slopes = map(np.ascontiguousarray, (space.with_ghosts(points), slopes))
        found = jacobian_determinants(space.cell_nodes, local, slopes, space.cells.is_flat)
        return found * self._orientation

    @cached_property
    def _orientation(self) -> Floats:
        centre = reference.vertices(self.space.cells.cell).mean(axis=0, keepdims=True)
        return np.sign(self.space.cells.jacobian_det(centre))

    @cached_property
    def _corner_rule(self) -> tuple[Floats, sparse.csc_array]:
        """The nodes in a cell, and the matrix that adds values there, weighted, into the nodes."""
        space, nodes = self.space, self.space.cell_nodes
        points, weights = reference.composite_rule(space.cells.cell, space.degree)
        weights = np.broadcast_to(weights @ reference.basis(space.element, points), nodes.shape)
        if not space.basis.linear:
            nodes, weights = nodes.reshape(-1, 1), weights.reshape(-1, 1)
        sums = sparse_rows(weights, nodes, len(space.global_numbers)).T
        return np.asarray(space.element.points), sums

    def volumes(self, points: Floats) -> Floats:
        """The volume round each owned node when they lie at these points, over its own weight."""
        xi, sums = self._corner_rule
        return self.space.means(self.space.add_to_owners(sums @ self.stretch(points, xi).ravel()))

    def _unrivalled(self, images: Floats, masses: Floats) -> Mask:
        """The cells that share no point with a heavier one, given each cell's mass.

        A point is covered twice only if a folded cell covers it too. So these are the cells that
        outweigh all folded ones, and those that lie clear of the box round them.
        """
        space, folded = self.space, (self.stretch(images, self._corner_rule[0]) <= 0).any(axis=1)
        folded |= not space.cells.is_flat  # a surface has no signs
        sure = masses > 2 * largest(space.comm, masses[folded], -np.inf)
        boxes_tell = space.basis.linear and space.periodic is None  # no bulges, and no other period
        if boxes_tell and space.comm.allreduce((~sure).any()):
            corners = space.with_ghosts(images).take(space.cell_nodes.T, axis=0)
            low, high = bounds(space.comm, corners[:, folded].reshape(-1, 3))
            sure |= ((corners.min(axis=0) > high) | (corners.max(axis=0) < low)).any(axis=1)
        return sure

    def find(self, images: Floats, points: Floats, masses: Floats | None = None) -> PointOwnership:
        """Find the labels whose images lie at some points, or nearest to them.

        Args:
            images: The owned nodes' images, shape (owned nodes, 3).
            points: This rank's own points, shape (n, d).
            masses: Where the images of several cells cover a point, the heaviest is taken.
        """
        space = self.space
        locator = Locator(
            space.basis, space.with_ghosts(images), space.locator.rounding, space.locator
        )
        if masses is not None:
            locator.priority = space.at_corners(masses).mean(axis=1)
            locator.sure = self._unrivalled(images, locator.priority)
        reach = self.domain.cell_size
        thickness = 0.0 if space.cells.is_flat else 0.25 * reach
        if space.periodic is not None:  # the images fill one period, but not the box
            points = space.periods.wrapped(pad_to_3d(points))
            nearest, best = points.copy(), np.full(len(points), np.inf)
            for shift in space.periods.shifts:
                rows = np.flatnonzero(best > 0)
                shifted = points[rows] + shift
                distance = PointOwnership(space.comm, locator, shifted, reach, thickness).distance
                rows, distance = rows[distance < best[rows]], distance[distance < best[rows]]
                best[rows], nearest[rows] = distance, points[rows] + shift
            points = nearest
        return find_nearest(space.comm, locator, points, reach, thickness)

    def nearest_node(self, values: Floats, cells: Integers, xi: Floats) -> Floats:
        """Of values at the local nodes, that of the nearest to each point. Not collective."""
        basis = self.space.basis
        columns, weights = hat_functions(basis, xi)
        return values[basis.nodes[cells, columns[np.arange(len(xi)), weights.argmax(axis=1)]]]
