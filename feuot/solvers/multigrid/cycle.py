"""The V-cycle, as a PETSc preconditioner."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from feuot.arrays import Floats
from feuot.discretization.halo import HaloField
from feuot.discretization.patches import Patches
from feuot.discretization.time_axis import TimeAxis
from feuot.solvers.multigrid import kernels
from feuot.solvers.multigrid.aggregation import coarse_spaces
from feuot.solvers.multigrid.assembled import AssembledOperator
from feuot.solvers.multigrid.kernels import Transfer
from feuot.solvers.multigrid.level import NOTHING, Level, as_transfer
from feuot.solvers.petsc_options import configured

COARSEST = 16
"""Coarsening stops at this many nodes, where PETSc's Cholesky factorization takes over."""


class FineOperator:
    """The finest level, and the way from the penalties to its entries."""

    def __init__(self, patches: Patches, time: TimeAxis) -> None:
        """Collective."""
        self.space, self.time = patches.space, time
        self.pattern, assembly = patches.stiffness()
        self.level = Level(patches.halo, self.pattern, time)
        terms = assembly.tocoo()
        shape = (len(self.level.rows.columns), assembly.shape[1])
        self._assembly = as_transfer(
            sparse.coo_array((terms.data, (self.level.places[terms.row], terms.col)), shape)
        )

    def set_penalties(self, rate: Floats, sigma: Floats, slope: Floats) -> None:
        """Assemble for r_t + σ and r_x."""
        level, weights, mass = self.level, self.time.weights, self.level.mass.owned
        level.rows.entries.fill(0.0)
        kernels.add_product(
            self._assembly, np.multiply(slope, weights, out=mass), level.rows.entries
        )
        np.add(rate, sigma, out=mass)
        mass *= weights
        mass *= self.space.weights[:, None]
        kernels.balance_rows(level.rows)


@dataclass(frozen=True)
class _Step:
    """A coarse level, the transfers from it to the finer one and back, and its right-hand side."""

    level: Level
    interpolation: Transfer
    restriction: Transfer
    tested: HaloField


class VCycle:
    """One symmetric V(1, 1) cycle. Its inverse is never below the operator, as ADMM requires."""

    def __init__(self, fine: FineOperator) -> None:
        """Collective."""
        time, level, pattern = fine.time, fine.level, fine.pattern
        self._levels = [level]
        self._steps: list[_Step] = []
        for interpolation, halo in coarse_spaces(fine.space.stiffness(), level.halo, COARSEST):
            product = interpolation.T @ (pattern @ interpolation + interpolation)
            pattern = sparse.csr_array(sparse.triu(product, 1) + sparse.tril(product, -1))
            self._levels.append(Level(halo, pattern, time))
            transfers = as_transfer(interpolation), as_transfer(interpolation.T)
            self._steps.append(_Step(self._levels[-1], *transfers, HaloField(halo, time.width)))
        self._coarsest = AssembledOperator(self._levels[-1])
        self._direct = PETSc.KSP().create(level.halo.comm)
        self._right, self._left = self._coarsest.matrix.createVecs()
        self._length, self._unit = len(time.nodes), 1.0
        self._given = np.zeros((level.halo.size, self._length))

    def update(self) -> None:
        """Follow new entries of the finest level. Collective."""
        for fine, step in zip(self._levels, self._steps, strict=False):
            coarse = step.level
            coarse.rows.entries.fill(0.0)
            kernels.galerkin(fine.rows, step.interpolation, step.restriction, coarse.rows)
            kernels.balance_rows(coarse.rows)
            coarse.mass.array.fill(0.0)
            fine.mass.array[fine.halo.size :] = 0.0
            kernels.add_product(step.restriction, fine.mass.array, coarse.mass.array)
            coarse.mass.add_to_owners()
            fine.factor()
        self._unit = self._coarsest.update()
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
        if not self._steps:
            self._direct.solve(right, solution)
            solution.scale(1.0 / self._unit)
            return
        # A writable copy spares Numba a second compilation for PETSc's read-only view.
        self._given[:] = self._by_node(right.array_r)
        self._cycle(0, self._given, NOTHING, self._by_node(solution.array_w))

    def _by_node(self, array: Floats) -> Floats:
        return array.reshape(-1, self._length)

    def _cycle(self, depth: int, right: Floats, tested: Floats, solution: Floats) -> None:
        level = self._levels[depth]
        if depth == len(self._steps):
            value = level.lines.value
            np.matmul(tested, value, out=self._by_node(self._right.array_w))
            self._direct.solve(self._right, self._left)
            self._left.scale(1.0 / self._unit)
            np.matmul(self._by_node(self._left.array_r), value.T, out=level.values.owned)
            level.values.update_ghosts()
            return
        step = self._steps[depth]
        step.tested.array.fill(0.0)
        level.descend(right, tested, step.interpolation, step.tested.array)
        step.tested.add_to_owners()
        self._cycle(depth + 1, NOTHING, step.tested.owned, NOTHING)
        kernels.add_product(step.interpolation, step.level.values.array, level.values.array)
        level.ascend(right, tested, solution)
