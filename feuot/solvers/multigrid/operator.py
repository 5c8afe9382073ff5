"""The operator of ADMM's step in Φ, applied without being assembled."""

import math
from copy import copy
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from feuot.fem.halo import HaloField
from feuot.fem.patches import Patches
from feuot.fem.time_axis import ReactionSupport, TimeAxis
from feuot.runtime.arrays import Floats, Reals, aligned_zeros
from feuot.runtime.ranks import largest, total
from feuot.solvers.multigrid import loops
from feuot.solvers.multigrid.level import Level, as_transfer
from feuot.solvers.multigrid.loops import Rows
from feuot.solvers.time_bands import TimeBands

CONTRAST = 2e6
"""Beyond this ratio of r_x, single precision loses what ties a heavy island to empty space."""


class FineOperator:
    """The finest level, the way from the penalties to its entries, and PETSc's view of it.

    Attributes:
        couplings: The stiffness matrix off its diagonal.
        unit: What PETSc's products are divided by.
        scale: What the level's entries are divided by.
    """

    def __init__(self, patches: Patches, time: TimeAxis, support: ReactionSupport = None) -> None:
        """Build the finest level; `support` says where a reaction term acts. Collective."""
        self.space, self.time, self.unit, self.scale = patches.space, copy(time), 1.0, 1.0
        self.time.derivative = time.derivative.copy()  # all levels read this one; see `follow`
        self._patches = patches
        self.pattern, assembly = terms = patches.stiffness_terms()
        self.couplings = patches.couplings(terms)
        self.level = Level(patches.halo, self.pattern, self.time, support, np.float32)
        self._assembly = as_transfer(assembly, np.float64)
        self._sources = np.zeros(len(self.level.rows.columns), np.uint64)
        self._sources[self.level.slots] = np.arange(assembly.shape[0])
        self._largest = float(np.abs(assembly.data).max(initial=0.0))

    def follow(self, time: TimeAxis) -> None:
        """Change the time derivative of all levels, which keep their structure."""
        self.time.derivative[:] = time.derivative
        vars(self).pop("_work", None)

    def set_penalties(
        self, r_t: Floats, sigma: Floats, r_x: Floats, reaction: Floats | None = None
    ) -> None:
        """Take the operator's coefficients, which must stay as they are until the next call.

        Args:
            r_t: The penalty on ∂tΦ, by node and slice.
            sigma: The penalty on the time derivative of the mean of Φ, by slice; it is added to
                r_t.
            r_x: The penalty on ∇Φ, by node and slice.
            reaction: The factor of Φ itself: by node and slice, or by node at the starts of the
                paths.
        """
        self._penalties, self._reaction = (r_t, sigma, r_x), reaction
        vars(self).pop("exact", None)

    def widen(self, always: bool) -> bool:
        """Make the level anew in double precision, `always` or if the penalties need it.

        Returns whether it is new. Collective.
        """
        level, r_x = self.level, self._penalties[2][:, : self.time.steps]
        if level.precision is np.float64:
            return False
        lowest = self.space.comm.allreduce(r_x.min(initial=np.inf), min)
        if always or largest(self.space.comm, r_x) > CONTRAST * lowest:
            self.level = Level(level.halo, self.pattern, self.time, level.support, np.float64)
        return self.level is not level

    def _entries(self, rows: Rows, mass: Reals, reaction: Reals, scale: float) -> None:
        """Fill the three arrays with the operator's entries, divided by `scale`."""
        (r_t, sigma, r_x), weights = self._penalties, self.time.weights[None] / scale
        loops.assemble(self._assembly, self._sources, r_x, weights, rows)
        loops.weigh(r_t, sigma[None], (self.space.weights, weights), mass)
        if self._reaction is not None:
            by_slice = self.level.support == "slices"
            factors = self._reaction * weights if by_slice else self._reaction[:, None] / scale
            np.multiply(factors, self.space.weights[:, None], out=reaction, casting="same_kind")

    def round_off(self) -> None:
        """Give the level its entries. Collective."""
        size = largest(self.space.comm, self._largest * self._penalties[2][:, 0])
        self.scale = math.ldexp(1.0, math.frexp(size)[1])
        self._entries(self.level.rows, self.level.mass.owned, self.level.reaction.owned, self.scale)

    @cached_property
    def exact(self) -> tuple[Rows, Floats, Floats]:
        """τ K, τ w r_t and the reaction term in double precision; a single cycle needs none."""
        rows = self.level.rows._replace(entries=aligned_zeros(*self.level.rows.entries.shape))
        mass = aligned_zeros(*self.level.mass.owned.shape)
        reaction = aligned_zeros(*self.level.reaction.owned.shape)
        self._entries(rows, mass, reaction, 1.0)
        return rows, mass, reaction

    def energy(self, potential: Floats) -> float:
        """Φᵀ A Φ, for Φ of shape (owned nodes, time nodes). Collective."""
        (r_t, sigma, r_x), time, weights = self._penalties, self.time, self.space.weights

        def integral(penalty: Floats, squares: Floats) -> float:
            squares *= penalty
            return float(weights @ squares @ time.weights)

        values = potential @ time.value.T
        own = integral(r_x, self._patches.mean_square_gradients(values))
        if self._reaction is not None and self.level.support == "slices":
            own += integral(self._reaction, values**2)
        elif self._reaction is not None:
            own += float((weights * self._reaction) @ potential**2 @ self.level.starts)
        own += integral(r_t + sigma, np.square(potential @ time.derivative.T, out=values))
        return float(total(self.space.comm, own))

    def matrix(self) -> PETSc.Mat:
        """A PETSc matrix that calls `mult`, and knows if it vanishes on constants. Collective."""
        comm, size = self.space.comm, (self.space.size * len(self.time.nodes), PETSc.DECIDE)
        matrix = PETSc.Mat().createPython((size, size), self, comm)
        matrix.setUp()
        if self.level.support is None:
            matrix.setNullSpace(PETSc.NullSpace().create(constant=True, comm=comm))
        return matrix

    def mult(self, _: PETSc.Mat, vector: PETSc.Vec, product: PETSc.Vec) -> None:
        """PETSc's hook for Python matrices. Collective."""
        (bands, values, flows, rates), time = self._work, self.time
        shape = (self.space.size, len(time.nodes))
        bands.to_slices(vector.array_r.reshape(shape).copy(), values.owned, rates)
        values.update_ghosts()
        loops.stiffness_product(self.exact[0], values.array, flows.array)
        flows.add_to_owners()
        if self.level.support == "slices":
            flows.owned += self.exact[2] * values.owned
        result = product.array_w.reshape(shape)
        np.matmul(flows.owned, time.value, out=result)
        result += (self.exact[1] * rates) @ time.derivative
        if self.level.support == "starts":
            result += self.exact[2][:, :1] * self.level.starts * vector.array_r.reshape(shape)
        result /= self.unit

    multTranspose = mult

    def norm(self, matrix: PETSc.Mat, _: object) -> float:
        """The size of the largest row, roughly, for Krylov methods that bound their rounding."""
        signs, product = matrix.createVecs()
        signs.array[:] = np.random.default_rng(0).choice([-1.0, 1.0], signs.local_size)
        self.mult(matrix, signs, product)
        return float(product.norm(PETSc.NormType.INFINITY))

    @cached_property
    def _work(self) -> tuple[TimeBands, HaloField, HaloField, Floats]:
        """Made at the first product; a single cycle needs none."""
        values, flows = (HaloField(self.level.halo, self.time.width) for _ in range(2))
        return TimeBands(self.time), values, flows, aligned_zeros(self.space.size, self.time.width)
