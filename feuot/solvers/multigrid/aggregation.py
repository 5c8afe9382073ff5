"""The coarse spaces: PETSc's aggregates of the stiffness matrix, smoothed once."""

from collections.abc import Iterator

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from feuot.discretization.halo import Halo
from feuot.parallel import Comm
from feuot.solvers.petsc_options import configured

STRENGTH = 0.25
"""An edge is strong if its conductance is this fraction of the largest at either of its ends."""

SMOOTHING = 2 / 3
"""The share of a node's interpolation weights that goes to its strong neighbours' aggregates."""


def _local_rows(matrix: PETSc.Mat) -> sparse.csr_array:
    starts, columns, entries = matrix.getValuesCSR()
    return sparse.csr_array((entries, columns, starts), (len(starts) - 1, matrix.getSize()[1]))


def _like(matrix: PETSc.Mat, rows: sparse.csr_array) -> PETSc.Mat:
    """A matrix of the same sizes with these local rows."""
    rows.sort_indices()
    csr = (rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data)
    return PETSc.Mat().createAIJ(matrix.getSizes(), csr=csr, comm=matrix.comm)


def _identity(matrix: PETSc.Mat) -> sparse.csr_array:
    first, end = matrix.getOwnershipRange()
    return sparse.csr_array(sparse.eye_array(end - first, matrix.getSize()[1], k=first))


def _strong_edges(conductances: PETSc.Mat) -> PETSc.Mat:
    """Every node keeps its strongest edge, so none is left out of the aggregates."""
    rows = _local_rows(conductances)
    rows = sparse.csr_array(rows - rows.multiply(_identity(conductances)))
    strongest = np.maximum.reduceat(rows.data, rows.indptr[:-1])
    rows.data[rows.data < STRENGTH * np.repeat(strongest, np.diff(rows.indptr))] = 0.0
    rows.eliminate_zeros()
    edges = _like(conductances, rows)
    edges.axpy(1.0, edges.copy().transpose())
    return edges


def _aggregates(edges: PETSc.Mat, aggressive: bool) -> PETSc.Mat:
    """The matrix with a one where a node belongs to an aggregate."""
    rows = _local_rows(edges)
    laplacian = _like(edges, sparse.diags_array(rows.sum(axis=1)) @ _identity(edges) - rows)
    gamg = PETSc.PC().create(edges.comm)
    gamg.setOperators(laplacian)
    options = {
        "pc_type": "gamg",
        "pc_gamg_agg_nsmooths": 0,
        "pc_gamg_aggressive_coarsening": int(aggressive),
        "pc_gamg_coarse_eq_limit": edges.getSize()[0] - 1,  # one level only
        "pc_gamg_parallel_coarse_grid_solver": True,  # or the coarse level moves to one rank
        "mg_coarse_pc_type": "none",
        "mg_levels_pc_type": "none",
        "mg_levels_ksp_type": "richardson",
    }
    with configured(gamg, options):
        gamg.setUp()
    tentative = gamg.getMGInterpolation(1)
    members = _local_rows(tentative)
    members.data[:] = 1.0
    result = _like(tentative, members)
    gamg.destroy()
    return result


def _reach(comm: Comm, interpolation: PETSc.Mat, fine: Halo) -> tuple[sparse.csr_array, Halo]:
    """The rows of all the halo's nodes, and the coarse halo that they read."""
    numbers = fine.numbers
    order = np.argsort(numbers)
    wanted = PETSc.IS().createGeneral(numbers[order].astype(PETSc.IntType), PETSc.COMM_SELF)
    everything = PETSc.IS().createStride(interpolation.getSize()[1], 0, 1, PETSc.COMM_SELF)
    rows = _local_rows(interpolation.createSubMatrices([wanted], [everything])[0])[
        np.argsort(order)
    ]
    owned = range(*interpolation.getOwnershipRangeColumn())
    coarse, columns = Halo.reaching(comm, owned, rows.indices)
    shape = (len(numbers), len(coarse.numbers))
    return sparse.csr_array((rows.data, columns, rows.indptr), shape), coarse


def coarse_spaces(
    stiffness: PETSc.Mat, halo: Halo, coarsest: int
) -> Iterator[tuple[sparse.csr_array, Halo]]:
    """Each interpolation, from its coarse halo to the one before. Collective.

    The rows are non-negative and sum to one, so a lumped coarse mass bounds Galerkin's from above.
    """
    rows = _local_rows(stiffness)
    rows.data = np.maximum(-rows.data, 0.0)
    conductances = _like(stiffness, rows)
    while conductances.getSize()[0] > coarsest:
        edges = _strong_edges(conductances)
        # Wide aggregates on the finest level cost few iterations and save much work in each.
        members = _aggregates(edges, aggressive=edges.getSize() == stiffness.getSize())
        identity, rows = _identity(edges), _local_rows(edges)
        degrees = rows.sum(axis=1)
        share = np.divide(SMOOTHING, degrees, where=degrees > 0, out=np.zeros(len(degrees)))
        average = (
            sparse.diags_array(share) @ rows + sparse.diags_array(1 - share * degrees) @ identity
        )
        interpolation, halo = _reach(halo.comm, _like(edges, average).matMult(members), halo)
        yield interpolation, halo
        conductances = conductances.ptap(members)
