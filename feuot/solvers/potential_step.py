"""The linear half of an ADMM iteration, as a PETSc solve.

The right-hand side is a residual and the result a correction, so an inexact solve slows the
iteration at worst and never changes its limit. By default it is one multigrid cycle.
"""

import numpy as np
from petsc4py import PETSc

from feuot.arrays import Floats
from feuot.discretization.patches import Patches
from feuot.discretization.time_axis import TimeAxis
from feuot.errors import InputError, SolverError
from feuot.solvers.multigrid.assembled import AssembledOperator
from feuot.solvers.multigrid.cycle import FineOperator, VCycle
from feuot.solvers.petsc_options import Options, configured, user_options


def _options(chosen: Options, parallel: bool) -> dict[str, object]:
    given = user_options(chosen)
    preconditioner = given.get("pc_type", "python")
    direct = preconditioner in ("cholesky", "lu", "redundant")
    options: dict[str, object] = {
        "ksp_type": "preonly" if direct or preconditioner == "python" else "cg",
        "ksp_rtol": 1e-3,
    }
    if direct and parallel:
        options["pc_factor_mat_solver_type"] = "mumps"
    elif direct and "pc_factor_mat_solver_type" not in given:
        options["pc_factor_mat_ordering_type"] = "nd"
    return options | given


def _cause(error: PETSc.Error) -> str:
    return str(error).strip().splitlines()[-1].split("] ", 1)[-1]


class PotentialStep:
    """Solves A δ = residual up to a constant, for a residual that sums to zero."""

    def __init__(self, patches: Patches, time: TimeAxis, chosen: Options) -> None:
        """Collective."""
        comm = patches.space.comm
        self._options = _options(chosen, comm.size > 1)
        self._fine = FineOperator(patches, time)
        self._ksp = PETSc.KSP().create(comm)
        self._cycle = self._assembled = None
        if self._options.get("pc_type", "python") == "python":
            self._cycle = VCycle(self._fine)
            self._ksp.pc.setType("python")
            self._ksp.pc.setPythonContext(self._cycle)
        size = (patches.space.size * len(time.nodes), PETSc.DECIDE)
        if self._cycle is None or self._options["ksp_type"] != "preonly":
            self._assembled = AssembledOperator(self._fine.level)
            matrix = self._assembled.matrix
        else:  # a single cycle never multiplies by the matrix
            matrix = PETSc.Mat().createConstantDiagonal((size, size), 1.0, comm=comm)
        self._ksp.setOperators(matrix)
        self._right, self._left = matrix.createVecs()
        self._unit = 1.0

    def prepare(self, rate: Floats, sigma: Floats, slope: Floats) -> None:
        """Set up for the penalties r_t + σ and r_x. Collective."""
        self._fine.set_penalties(rate, sigma, slope)
        if self._assembled is not None:
            self._unit = self._assembled.update()
        if self._cycle is not None:
            self._cycle.update()
            if self._assembled is not None:  # the cycle works in the problem's units
                self._assembled.matrix.scale(self._unit)
                self._unit = 1.0
        try:
            with configured(self._ksp, self._options):
                self._ksp.setUp()
                self._ksp.pc.setUpOnBlocks()
        except PETSc.Error as error:
            raise InputError(f"PETSc cannot use these options: {_cause(error)}") from error

    def __call__(self, residual: Floats) -> Floats:
        """The correction, valid until the next call, in the residual's shape. Collective."""
        np.divide(residual.reshape(-1), self._unit, out=self._right.array_w)
        try:
            self._ksp.solve(self._right, self._left)
        except PETSc.Error as error:
            raise SolverError(f"a PETSc solve failed: {_cause(error)}") from error
        if (reason := self._ksp.getConvergedReason()) < 0:
            names = {code: name for name, code in vars(PETSc.KSP.ConvergedReason).items()}
            raise SolverError(f"a PETSc solve failed with {names[reason]}; check the PETSc options")
        return np.asarray(self._left.array_r).reshape(residual.shape)

    def close(self) -> None:
        """Free the solver, and with it the hierarchy. Collective."""
        self._ksp.destroy()
