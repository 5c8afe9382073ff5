"""A level's operator as a PETSc matrix: for the coarsest solve, and for users' own solvers."""

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from feuot.runtime.arrays import Reals
from feuot.runtime.petsc_objects import coo_matrix
from feuot.solvers.multigrid.level import Level


class AssembledOperator:
    """A level's matrix. The unknowns are ordered node by node, each time line together.

    Without a reaction term, the operator vanishes on constants. One diagonal entry is doubled,
    which for a right-hand side that sums to zero only selects the solution that is zero there.
    """

    def __init__(self, level: Level) -> None:
        """Allocate the matrix with the pattern of a level. Collective."""
        self._level = level
        value, derivative, halo = level.lines.value, level.lines.derivative, level.halo
        length = value.shape[1]
        touched = sparse.csr_array(np.abs(value) + np.abs(derivative))
        first, second = sparse.coo_array(touched.T @ touched).coords
        self._values = sparse.csr_array(value[:, first] * value[:, second])
        self._pairs = first, second
        self._starts = level.starts[first] * (first == second)
        self._corner = np.flatnonzero((first == 0) & (second == 0))[0]
        rows, numbers = level.rows, halo.numbers
        near = np.repeat(numbers, (rows.end - rows.begin).astype(np.int64))
        entries = near[:, None] * length + first, numbers[rows.columns][:, None] * length + second
        self.matrix = coo_matrix(halo.comm, (halo.size * length, halo.size * length), *entries)

    def update(self, stiffness: Reals, mass: Reals, reaction: Reals) -> float:
        """Set the entries. Collective.

        PETSc's thresholds for pivots are absolute, so the matrix must not carry units.

        Args:
            stiffness: τ K, in the layout of the level's `rows`.
            mass: τ w r_t at the owned nodes.
            reaction: The factor of Φ itself at the owned nodes.

        Returns:
            The unit that the matrix was divided by.
        """
        level, halo = self._level, self._level.halo
        stiffness, last = stiffness.astype(np.float64), level.rows.end.astype(np.int64) - 1
        stiffness[last] = 0.0  # and set anew, so that the rows sum to zero in double precision
        stiffness[last] = -np.add.reduceat(stiffness, level.rows.begin.astype(np.int64))
        entries, diagonals = stiffness @ self._values, last[: halo.size]
        first, second = (level.lines.derivative[:, nodes] for nodes in self._pairs)
        entries[diagonals] += mass.astype(np.float64) @ (first * second)
        if level.support:
            by_pair = self._values if level.support == "slices" else self._starts[None]
            entries[diagonals] += reaction[:, : by_pair.shape[0]] @ by_pair
        if halo.start == 0 and halo.size > 0:
            entries[diagonals[0], self._corner] *= 1 + 1e-9 if level.support else 2.0
        self.matrix.setValuesCOO(np.ascontiguousarray(entries).ravel())
        self.matrix.setOption(PETSc.Mat.Option.SPD, True)
        unit = float(self.matrix.getDiagonal().min()[1])
        self.matrix.scale(1.0 / unit)
        return unit
