"""The operator of ADMM's step in Φ, applied without being assembled."""

from functools import cached_property

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from feuot.discretization.halo import HaloField
from feuot.discretization.patches import Patches
from feuot.discretization.time_axis import TimeAxis
from feuot.runtime.arrays import Floats, aligned_zeros
from feuot.solvers.multigrid import loops
from feuot.solvers.multigrid.level import Level, as_transfer
from feuot.solvers.time_bands import TimeBands


class FineOperator:
    """The finest level, the way from the penalties to its entries, and PETSc's view of it.

    Attributes:
        couplings: The stiffness matrix off its diagonal.
        unit: What PETSc's products are divided by.
    """

    def __init__(self, patches: Patches, time: TimeAxis) -> None:
        """Collective."""
        self.space, self.time, self.unit = patches.space, time, 1.0
        self.pattern, assembly = terms = patches.stiffness_terms()
        self.couplings = patches.couplings(terms)
        self.level = Level(patches.halo, self.pattern, time)
        listed = assembly.tocoo()
        shape = (len(self.level.rows.columns), assembly.shape[1])
        self._assembly = as_transfer(
            sparse.coo_array((listed.data, (self.level.places[listed.row], listed.col)), shape)
        )

    def set_penalties(self, r_t: Floats, sigma: Floats, r_x: Floats) -> None:
        """Take the entries for r_t + σ and r_x."""
        level, weights, mass = self.level, self.time.weights, self.level.mass.owned
        level.rows.entries.fill(0.0)
        loops.add_product(self._assembly, np.multiply(r_x, weights, out=mass), level.rows.entries)
        np.add(r_t, sigma, out=mass)
        mass *= weights
        mass *= self.space.weights[:, None]
        loops.balance_rows(level.rows)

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
        loops.stiffness_product(self.level.rows, values.array, flows.array)
        flows.add_to_owners()
        result = product.array_w.reshape(shape)
        np.matmul(flows.owned, time.value, out=result)
        result += (self.level.mass.owned * rates) @ time.derivative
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
