"""The operator of ADMM's step in Φ, applied without being assembled."""

import math
from functools import cached_property

import numpy as np
from mpi4py import MPI
from petsc4py import PETSc

from feuot.discretization.halo import HaloField
from feuot.discretization.patches import Patches
from feuot.discretization.time_axis import TimeAxis
from feuot.runtime.arrays import Floats, Reals, aligned_zeros
from feuot.solvers.multigrid import loops
from feuot.solvers.multigrid.level import Level, as_transfer
from feuot.solvers.multigrid.loops import Rows
from feuot.solvers.time_bands import TimeBands


class FineOperator:
    """The finest level, the way from the penalties to its entries, and PETSc's view of it.

    Attributes:
        couplings: The stiffness matrix off its diagonal.
        unit: What PETSc's products are divided by.
        scale: What the level's entries are divided by.
    """

    def __init__(self, patches: Patches, time: TimeAxis) -> None:
        """Collective."""
        self.space, self.time, self.unit, self.scale = patches.space, time, 1.0, 1.0
        self.pattern, assembly = terms = patches.stiffness_terms()
        self.couplings = patches.couplings(terms)
        self.level = Level(patches.halo, self.pattern, time)
        order = np.zeros(len(self.level.rows.columns), np.int64)  # a diagonal's terms are not read
        order[self.level.places] = np.arange(assembly.shape[0])
        self._assembly = as_transfer(assembly[order] if assembly.shape[0] else assembly, exact=True)
        self._largest = float(np.abs(assembly.data).max(initial=0.0))

    def set_penalties(self, r_t: Floats, sigma: Floats, r_x: Floats) -> None:
        """For r_t + σ and r_x, which must stay as they are until the next call."""
        self._penalties = r_t, sigma, r_x
        vars(self).pop("exact", None)

    def _entries(self, rows: Rows, mass: Reals, scale: float) -> None:
        (r_t, sigma, r_x), weights = self._penalties, self.time.weights[None] / scale
        loops.assemble(self._assembly, r_x, weights, rows)
        loops.weigh(r_t, sigma[None], (self.space.weights, weights), mass)

    def round_off(self) -> None:
        """Give the level its entries. Collective."""
        largest = self._largest * self._penalties[2][:, 0].max(initial=0.0)
        self.scale = math.ldexp(1.0, math.frexp(self.space.comm.allreduce(largest, MPI.MAX))[1])
        self._entries(self.level.rows, self.level.mass.owned, self.scale)

    @cached_property
    def exact(self) -> tuple[Rows, Floats]:
        """τ K and τ w r_t in double precision; a single cycle needs neither."""
        rows = self.level.rows._replace(entries=aligned_zeros(*self.level.rows.entries.shape))
        mass = aligned_zeros(self.space.size, self.time.width)
        self._entries(rows, mass, 1.0)
        return rows, mass

    def matrix(self) -> PETSc.Mat:
        """A PETSc matrix that calls `mult`, and knows that it vanishes on constants. Collective."""
        comm, size = self.space.comm, (self.space.size * len(self.time.nodes), PETSc.DECIDE)
        matrix = PETSc.Mat().createPython((size, size), self, comm)
        matrix.setUp()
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
        result = product.array_w.reshape(shape)
        np.matmul(flows.owned, time.value, out=result)
        result += (self.exact[1] * rates) @ time.derivative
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
