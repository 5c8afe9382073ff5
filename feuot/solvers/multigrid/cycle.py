"""The V-cycle, as a PETSc preconditioner."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from feuot.fem.halo import Halo, HaloField
from feuot.runtime.arrays import Floats, Reals
from feuot.runtime.petsc_objects import configured
from feuot.solvers.multigrid import loops
from feuot.solvers.multigrid.aggregation import coarse_spaces, halo_rows
from feuot.solvers.multigrid.assembled import AssembledOperator
from feuot.solvers.multigrid.level import NO_ENDS, Level, LineEnds, as_transfer
from feuot.solvers.multigrid.loops import Transfer
from feuot.solvers.multigrid.operator import FineOperator
from feuot.solvers.multigrid.simplex_space import simplex_space, simplex_vertices

COARSEST = 16
"""Coarsening stops at this many nodes, where PETSc's Cholesky factorization takes over."""


@dataclass(frozen=True)
class _Descent:
    """A coarse level, the transfers from it to the finer one and back, and its right-hand side."""

    level: Level
    interpolation: Transfer
    restriction: Transfer
    tested: HaloField


def _hierarchy(fine: FineOperator, stretched: bool) -> Iterator[tuple[sparse.csr_array, Halo]]:
    """Each interpolation, from its coarse halo to the one before. Collective."""
    couplings, halo = fine.couplings, fine.level.halo
    if stretched and (vertices := simplex_vertices(fine.space)) is not None:
        matrix, couplings = simplex_space(fine.space, vertices)
        interpolation, halo = halo_rows(matrix, halo)
        yield interpolation, halo
    yield from coarse_spaces(couplings, halo, COARSEST)


class VCycle:
    """One symmetric V(1, 1) cycle. Its inverse is never below the operator, as ADMM requires."""

    def __init__(self, fine: FineOperator, stretched: bool = False) -> None:
        """Build the hierarchy; with `stretched`, cut simplices first become whole. Collective."""
        time, level, pattern = fine.time, fine.level, fine.pattern
        self._fine, self._levels = fine, [level]
        self._descents: list[_Descent] = []
        for interpolation, halo in _hierarchy(fine, stretched):
            product = interpolation.T @ (pattern @ interpolation + interpolation)
            pattern = sparse.csr_array(sparse.triu(product, 1) + sparse.tril(product, -1))
            self._levels.append(Level(halo, pattern, time, level.support, level.precision))
            up, down = (as_transfer(m, level.precision) for m in (interpolation, interpolation.T))
            tested = HaloField(halo, time.width, level.precision)
            self._descents.append(_Descent(self._levels[-1], up, down, tested))
        self._coarsest = AssembledOperator(self._levels[-1])
        self._direct = PETSc.KSP().create(level.halo.comm)
        self._right, self._left = self._coarsest.matrix.createVecs()
        self._length, self._unit = len(time.nodes), 1.0
        self._size = 0.0

    def update(self) -> None:
        """Follow new entries of the finest level. Collective."""
        self._fine.round_off()
        for fine, descent in zip(self._levels, self._descents, strict=False):
            coarse = descent.level
            loops.galerkin(fine.rows, descent.interpolation, descent.restriction, coarse.rows)
            for above, below in ((fine.mass, coarse.mass), (fine.reaction, coarse.reaction)):
                below.array.fill(0.0)
                above.ghosts.fill(0.0)
                loops.add_product(descent.restriction, above.array, below.array)
                below.add_to_owners()
            fine.factor()
        last = self._levels[-1]
        self._unit = self._coarsest.update(last.rows.entries, last.mass.owned, last.reaction.owned)
        self._size = 0.0
        self._direct.setOperators(self._coarsest.matrix)
        parallel = self._direct.comm.size > 1
        inner = "redundant_" if parallel else ""
        options = {"ksp_type": "preonly", "pc_type": "redundant"} | {
            f"{inner}pc_type": "cholesky",
            f"{inner}pc_factor_mat_ordering_type": "nd",
            f"{inner}pc_factor_shift_type": "positive_definite",
        }
        with configured(self._direct, options):
            self._direct.setUp()
            self._direct.solve(self._right, self._left)  # sets up the nested solver too

    def apply(self, _: PETSc.PC, right: PETSc.Vec, solution: PETSc.Vec) -> None:
        """PETSc's hook for Python preconditioners. Collective."""
        if not self._descents:
            self._direct.solve(right, solution)
            solution.scale(1.0 / (self._unit * self._fine.scale))
            return
        # Single precision has too small a range for units. A power of two changes no digit.
        self._size = self._size or right.norm(PETSc.NormType.INFINITY)
        size = math.ldexp(1.0, math.frexp(self._size)[1])
        given, found = self._by_node(right.array_r), self._by_node(solution.array_w)
        nothing = self._levels[0].values.array[:0]
        self._cycle(0, (given, 1 / size, found, size / self._fine.scale), nothing)

    applyTranspose = apply

    def _by_node(self, array: Floats) -> Floats:
        return array.reshape(-1, self._length)

    def _cycle(self, depth: int, ends: LineEnds, tested: Reals) -> None:
        level = self._levels[depth]
        if depth == len(self._descents):
            value = level.lines.value
            np.matmul(tested, value, out=self._by_node(self._right.array_w))
            self._direct.solve(self._right, self._left)
            self._left.scale(1.0 / self._unit)
            np.matmul(self._by_node(self._left.array_r), value.T, out=level.values.owned)
            level.values.update_ghosts()
            return
        descent = self._descents[depth]
        descent.tested.array.fill(0.0)
        level.descend(ends, tested, descent.interpolation, descent.tested.array)
        descent.tested.add_to_owners()
        self._cycle(depth + 1, NO_ENDS, descent.tested.owned)
        loops.add_product(descent.interpolation, descent.level.values.array, level.values.array)
        level.ascend(ends, tested)
