"""The elliptic solves that turn a traced flow into a map. None is part of the transport solver."""

import math

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from feuot.fem.space import NodalSpace
from feuot.runtime import signals
from feuot.runtime.arrays import Floats, sparse_rows
from feuot.runtime.petsc_objects import coo_matrix, solve_once

_SOLVER = {
    "ksp_max_it": 300,
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.02,
    "pc_gamg_eigenvalues": "0.2,2.2",  # its own estimate can break down on a few unknowns
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "sor",
    "mg_levels_ksp_max_it": 1,
}

REACH = 4.0
"""The distance, in node spacings, over which a conserving factor varies."""


class Poisson:
    """−div(K ∇χ) + κ χ with natural boundary conditions. All methods are collective."""

    def __init__(self, space: NodalSpace) -> None:
        self._space, self._periodic = space, space.periodic
        unique, (nodes, self._factors) = space.unique, space.unique.gradients.stencils()
        # Each rank's own entries are added up first, so that PETSc sorts and sends only the sums.
        size, read = len(unique.global_numbers), nodes.shape[1]
        links = sparse_rows(np.ones(nodes.size, bool), nodes, size)
        pattern = sparse.csr_array(links.T @ links, dtype=np.int32)
        pattern.sort_indices()
        pattern.data[:] = np.arange(pattern.nnz)
        pairs = np.repeat(nodes, read, axis=1).ravel(), np.tile(nodes, read).ravel()
        self._slots = pattern[pairs] if len(nodes) else pairs[0]
        self._transposed = np.ascontiguousarray(self._factors.swapaxes(1, 2))
        self._entries = [unique.global_numbers[each] for each in pattern.tocoo().coords]

    def _matrix(self, tensor: Floats) -> PETSc.Mat:
        """The stiffness matrix, by the nodal quadrature."""
        space, factors = self._space, self._factors
        local = space.with_ghosts(tensor)
        weighted = space.gradients.weights @ local.reshape(len(local), math.prod(local.shape[1:]))
        if tensor.ndim == 1:
            fluxes = factors * weighted[..., None]
        else:
            fluxes = factors @ weighted.reshape(-1, *tensor.shape[1:])
        values = (fluxes @ self._transposed).ravel()
        matrix = coo_matrix(space.comm, (space.unique.size,) * 2, *self._entries)
        matrix.setValuesCOO(np.bincount(self._slots, values, len(self._entries[0])).astype(float))
        return matrix

    def _loads(self, values: Floats) -> Floats:
        """The integrals of nodal values against the basis of the unique nodes."""
        loads = (values * self._space.weights).T
        return loads if self._periodic is None else self._periodic.summed(loads)

    def _solve(self, matrix: PETSc.Mat, added: Floats, loads: Floats, rtol: float) -> Floats:
        """Uses up the matrix. PETSc's thresholds are absolute, so all is freed of units."""
        signals.safe_point(self._space.comm)
        diagonal = matrix.getDiagonal()
        unit = diagonal.max()[1]
        diagonal.array[:] += added
        matrix.setDiagonal(diagonal)
        matrix.scale(1 / unit)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        solutions = solve_once(matrix, loads / unit, _SOLVER | {"ksp_rtol": rtol})
        PETSc.garbage_cleanup(self._space.comm)  # on several ranks it frees only when told to
        return self._space.from_unique(solutions).T

    def solve(
        self, tensor: Floats, sides: Floats, rtol: float, reaction: Floats | None = None
    ) -> Floats:
        """χ for several right sides.

        Args:
            tensor: K at the owned nodes, as numbers or as symmetric matrices.
            sides: The right sides there, shape (sides, owned nodes).
            rtol: By how much the residual is to fall.
            reaction: κ. If it is absent or zero, χ is found up to a constant, and what a right
                side integrates to is taken from it where K is large.
        """
        space, matrix = self._space, self._matrix(tensor)
        if reaction is not None and space.integral(reaction) > 0:
            return self._solve(matrix, self._loads(reaction), self._loads(sides), rtol)
        size = tensor if tensor.ndim == 1 else np.trace(tensor, axis1=1, axis2=2)
        sides = sides - np.outer(
            [space.integral(side) for side in sides], size / space.integral(size)
        )
        # For loads that sum to zero, doubling one entry only selects the χ that is zero there.
        diagonal = matrix.getDiagonal()
        rows = np.arange(*diagonal.getOwnershipRange())
        added = np.where(rows == diagonal.max()[0], diagonal.array_r, 0.0)
        return self._solve(matrix, added, self._loads(sides), rtol)

    def conserving_factor(
        self, shown: Floats, due: Floats, weight: Floats, spacing: float
    ) -> Floats:
        """A smooth factor κ ≥ 0 that gives a density the mass that is due, near its place.

        It solves G κ − div(K ∇κ) = M. The term in K integrates to zero, so ∫ G κ = ∫ M.

        Args:
            shown: G, the density's mass round each owned node, over the node's weight.
            due: M, likewise.
            weight: A positive density like G, to which K is proportional.
            spacing: The distance between the solver's nodes.
        """
        (change,) = self.solve((REACH * spacing) ** 2 * weight, (due - shown)[None], 1e-4, shown)
        return np.maximum(1 + change, 0.0)

    def smooth(self, rows: Floats, weight: Floats) -> Floats:
        """For each row u of nodal values, the χ that minimises ∫ |∇χ|² + `weight` (χ − u)²."""
        space, matrix = self._space, self._matrix(np.ones(len(weight)))
        unique = rows.T if self._periodic is None else self._periodic.picked(rows.T)
        (values, product), loads = matrix.createVecs(), np.empty_like(unique)
        for load, column in zip(loads.T, unique.T, strict=True):
            values.array[:] = column
            matrix.mult(values, product)
            load[:] = -product.array_r
        least = 1e-9 * space.volume ** (-2 / space.cells.dimension)  # in case no weight is positive
        return rows + self._solve(matrix, self._loads(weight + least), loads, 1e-7)
