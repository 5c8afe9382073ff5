"""The linear half of an ADMM iteration, as a PETSc solve.

The right-hand side is a residual and the result a correction, so an inexact solve slows the
iteration at worst and never changes its limit. By default it is one multigrid cycle.
"""

import numpy as np
from petsc4py import PETSc

from feuot.errors import InputError, SolverError
from feuot.fem.patches import Patches
from feuot.fem.time_axis import ReactionSupport, TimeAxis
from feuot.runtime.arrays import Floats
from feuot.runtime.notes import warn
from feuot.runtime.petsc_objects import Options, configured, unused, user_options
from feuot.runtime.ranks import total
from feuot.solvers.multigrid.assembled import AssembledOperator
from feuot.solvers.multigrid.cycle import VCycle
from feuot.solvers.multigrid.operator import FineOperator

WEAK = 0.2
"""A cycle is too weak for the mesh if its step is below this share of the best in its direction."""

_CONJUGATE_GRADIENTS = {
    "ksp_type": "cg",
    "ksp_norm_type": "natural",
    "ksp_divtol": 1e300,
    "ksp_max_it": 500,
}
"""PETSc's options for a weak cycle. Every iterate is a descent step, so the last one serves."""

LOOSEST, TIGHTEST = 0.1, 1e-4
"""The limits of CG's relative tolerance, which is √λ / 2 for the cycle's least eigenvalue λ.

The step's relative error in energy is then about a half at most, however the residual hides it.
"""


def _with_defaults(given: Options, parallel: bool) -> dict[str, object]:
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
    return options | dict(given)


def _cause(error: PETSc.Error) -> str:
    """PETSc's reason. What Python raised inside the cycle, such as Ctrl-C, is raised again."""
    if error.__cause__ is not None:
        raise error.__cause__ from None
    return str(error).strip().splitlines()[-1].split("] ", 1)[-1]


class PotentialStep:
    """Solves A δ = residual up to a constant, for a residual that sums to zero.

    With a `reaction`, A has a term in Φ itself, and the solution is unique.
    """

    def __init__(
        self, patches: Patches, time: TimeAxis, chosen: Options, reaction: ReactionSupport = None
    ) -> None:
        """Make the operator and PETSc's solver for it. Collective.

        Args:
            patches: The gradient forms of the nodes.
            time: The time axis.
            chosen: The user's PETSc options.
            reaction: The times at which the operator has a term in Φ itself.
        """
        comm, self.time, self.reaction = patches.space.comm, time, reaction
        self._unchecked = user_options(chosen)
        self._options = _with_defaults(self._unchecked, comm.size > 1)
        self._chosen, self._stretched = bool(self._unchecked), False
        self._iterates = False
        self._fine = FineOperator(patches, time, reaction)
        self._matrix = self._fine.matrix()
        self._ksp = PETSc.KSP().create(comm)
        self._cycle = self._assembled = None
        if self._options.get("pc_type", "python") == "python":
            self._cycle = VCycle(self._fine)
            self._ksp.pc.setType("python")
            self._ksp.pc.setPythonContext(self._cycle)
            self._ksp.setOperators(self._matrix)
        else:  # PETSc's own preconditioners read entries
            self._assembled = AssembledOperator(self._fine.level)
            self._ksp.setOperators(self._matrix, self._assembled.matrix)
        # PETSc would write zeros into `_right`, whose own pages are otherwise never touched.
        arrays = (np.zeros(self._matrix.getLocalSize()[0]) for _ in range(2))
        self._right, self._left = (PETSc.Vec().createWithArray(a, comm=comm) for a in arrays)

    def follow(self, time: TimeAxis) -> None:
        """Take the `derivative` of an axis that is otherwise the same, before `prepare`."""
        self._fine.follow(time)

    def prepare(
        self,
        r_t: Floats,
        sigma: Floats,
        r_x: Floats,
        reaction: Floats | None = None,
        weak: bool = False,
    ) -> None:
        """Set the operator's coefficients, and set up the solver for them. Collective.

        Args:
            r_t: The penalty on ∂tΦ.
            sigma: The penalty on the time derivative of the mean of Φ.
            r_x: The penalty on ∇Φ.
            reaction: The factor of Φ itself, if the model has one.
            weak: Whether `is_weak` has held in this solve. The cycle is then built for stretched
                cells, and conjugate gradients iterate on it, unless the user chose a solver.
        """
        self._fine.set_penalties(r_t, sigma, r_x, reaction)
        self._matrix.stateIncrease()
        if self._assembled is not None:
            rows, *lumped = self._fine.exact
            self._fine.unit = self._assembled.update(rows.entries, *lumped)
        if self._cycle is not None:
            if self._fine.widen(always=weak) or weak != self._stretched:
                self._cycle, self._stretched = VCycle(self._fine, weak), weak
                self._ksp.pc.setPythonContext(self._cycle)
            self._cycle.update()
        self._iterates = weak and not self._chosen
        options = _CONJUGATE_GRADIENTS if self._iterates else self._options
        self._ksp.setComputeSingularValues(self._iterates)
        try:
            with configured(self._ksp, options):
                self._ksp.setUp()
                self._ksp.pc.setUpOnBlocks()
                if self._unchecked:
                    self._try_options()
        except PETSc.Error as error:
            if not self._chosen:
                raise SolverError(f"a PETSc set-up failed: {_cause(error)}") from error
            raise InputError(f"PETSc cannot use these options: {_cause(error)}") from error

    def _try_options(self) -> None:
        """Some options are read only in a solve, and some combinations refused only there."""
        self._right.setRandom()
        self._right.shift(-self._right.sum() / self._right.size)
        self._ksp.solve(self._right, self._left)
        everywhere = self._fine.space.comm.allgather(set(unused(self._unchecked)))
        if ignored := sorted(set.intersection(*everywhere)):
            warn(f"PETSc never used these options: {', '.join(ignored)}; check their spelling")
        self._unchecked = {}

    def __call__(self, residual: Floats, eigenvalue: float = 0.0) -> Floats:
        """The correction, valid until the next call, in the residual's shape. Collective.

        `eigenvalue` is the `least_eigenvalue` so far.
        """
        unit = self._fine.unit
        if self._iterates:
            self._ksp.setTolerances(rtol=min(max(eigenvalue**0.5 / 2, TIGHTEST), LOOSEST))
        self._right.placeArray((residual if unit == 1 else residual / unit).reshape(-1))
        try:
            self._ksp.solve(self._right, self._left)
        except PETSc.Error as error:
            raise SolverError(f"a PETSc solve failed: {_cause(error)}") from error
        finally:
            self._right.resetArray()
        reason, reasons = self._ksp.getConvergedReason(), PETSc.KSP.ConvergedReason
        # For a smoother, the limit is the number of steps that was asked for.
        counted = self._ksp.getType() in ("richardson", "chebyshev")
        if reason < 0 and self._chosen and not (counted and reason == reasons.DIVERGED_MAX_IT):
            names = {code: name for name, code in vars(reasons).items()}
            raise SolverError(f"a PETSc solve failed with {names[reason]}; check the PETSc options")
        return np.asarray(self._left.array_r).reshape(residual.shape)

    def least_eigenvalue(self, known: float) -> float:
        """The least Ritz value of the preconditioned operator so far; 0 until CG has run.

        Args:
            known: The least Ritz value before the last step, or 0.
        """
        if not self._iterates or self._ksp.getIterationNumber() == 0:
            return known
        found = float(self._ksp.computeExtremeSingularValues()[1])
        return min(known or 1.0, found) if found > 0 else known

    def is_weak(self, correction: Floats, product: float) -> bool:
        """Whether a cycle's step falls far short of the minimum along its own direction.

        For the step δ and the residual r, that minimum lies at δ·r / δᵀAδ times δ. Collective.

        Args:
            correction: δ.
            product: This rank's share of δ·r.
        """
        whole = total(self._fine.space.comm, product)
        return self._cycle is not None and bool(self._fine.energy(correction) < WEAK * whole)

    def close(self) -> None:
        """Free the solver, and with it the hierarchy. Collective."""
        self._ksp.destroy()
        self._matrix.destroy()
