"""The elliptic solves that turn a traced flow into a map. None is part of the transport solver."""

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.fem.petsc import assemble_matrix
from petsc4py import PETSc

from feuot.fem import forms
from feuot.fem.compilation import compile_form
from feuot.fem.space import NodalSpace
from feuot.runtime import signals
from feuot.runtime.arrays import Floats
from feuot.runtime.petsc_objects import solve_once

_SOLVER = {
    "ksp_max_it": 300,
    "pc_type": "gamg",
    "pc_gamg_threshold": 0.02,
    "mg_levels_ksp_type": "richardson",
    "mg_levels_pc_type": "sor",
    "mg_levels_ksp_max_it": 1,
}


class Poisson:
    """−div(ρ ∇χ) with natural boundary conditions. All methods are collective."""

    def __init__(self, space: NodalSpace) -> None:
        self._space, self._weight, self._periodic = space, fem.Function(space.V), space.periodic
        chi, psi = ufl.TrialFunction(space.V), ufl.TestFunction(space.V)
        pairing = self._weight * ufl.dot(ufl.grad(chi), ufl.grad(psi)) * space.fill
        dx = forms.nodal_measure(space.mesh, space.degree)
        self._form = compile_form(pairing * dx, space.comm)

    def _matrix(self, weight: Floats) -> PETSc.Mat:
        self._weight.x.array[:] = self._space.with_ghosts(weight)
        matrix = assemble_matrix(self._form)
        matrix.assemble()
        return matrix if self._periodic is None else self._periodic.matrix(matrix)

    def _solve(self, matrix: PETSc.Mat, columns: Floats, rtol: float) -> Floats:
        """Uses up the matrix. PETSc's thresholds are absolute, so all is freed of units."""
        signals.safe_point(self._space.comm)
        unit = matrix.getDiagonal().max()[1]
        matrix.scale(1 / unit)
        matrix.setOption(PETSc.Mat.Option.SPD, True)
        solutions = solve_once(matrix, columns / unit, _SOLVER | {"ksp_rtol": rtol})
        PETSc.garbage_cleanup(self._space.mesh.comm)  # on several ranks it frees only when told to
        return solutions

    def solve(self, weight: Floats, loads: Floats, rtol: float) -> Floats:
        """χ, up to a constant, for ρ = `weight`. What the loads sum to is spread out like ρ."""
        space, matrix = self._space, self._matrix(weight)
        mass = weight * space.weights
        loads = loads - mass * space.integral(loads / space.weights) / space.integral(weight)
        diagonal = matrix.getDiagonal()
        # For loads that sum to zero, doubling one entry only selects the χ that is zero there.
        row, entries = diagonal.max()[0] - diagonal.getOwnershipRange()[0], diagonal.array
        if 0 <= row < len(entries):
            entries[row] *= 2.0
        matrix.setDiagonal(diagonal)
        loads = loads if self._periodic is None else self._periodic.summed(loads)
        return self._space.from_unique(self._solve(matrix, loads[:, None], rtol)[:, 0])

    def extend(self, values: Floats, trust: Floats) -> Floats:
        """Columns that are unchanged where `trust` is 1, and harmonic where it is 0."""
        matrix = self._matrix(np.ones(len(trust)))
        if self._periodic is not None:
            values, trust = self._periodic.picked(values), self._periodic.picked(trust)
        diagonal = matrix.getDiagonal()
        scale, product = matrix.createVecs()
        loads = np.empty_like(values)
        for load, column in zip(loads.T, values.T, strict=True):
            scale.array[:] = column
            matrix.mult(scale, product)
            load[:] = -product.array_r
        freedom = scale.array[:] = np.sqrt(1 - trust)
        matrix.diagonalScale(scale, scale)
        matrix.setDiagonal(diagonal)
        change = self._solve(matrix, freedom[:, None] * loads, 1e-7)
        return self._space.from_unique(values + freedom[:, None] * change)
