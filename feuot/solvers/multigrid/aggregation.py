"""The coarse spaces: PETSc's aggregates of the stiffness matrix, smoothed once."""

from collections.abc import Iterator

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from feuot.fem.halo import Halo
from feuot.runtime.arrays import sparse_rows
from feuot.runtime.petsc_objects import configured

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


def _strong_edges(conductances: PETSc.Mat) -> tuple[PETSc.Mat, PETSc.Mat]:
    """The strong edges, and a one for each node's strongest, which is always among them."""
    rows = _local_rows(conductances)
    rows = sparse.csr_array(rows - rows.multiply(_identity(conductances)))
    starts, counts = rows.indptr[:-1], np.diff(rows.indptr)
    strongest = np.repeat(np.maximum.reduceat(rows.data, starts), counts)
    best = np.maximum.reduceat(np.where(rows.data == strongest, rows.indices, 0), starts)
    partners = sparse_rows(np.ones(len(best)), best[:, None], rows.shape[1])
    rows.data[rows.data < STRENGTH * strongest] = 0.0
    rows.eliminate_zeros()
    edges = _like(conductances, rows)
    edges.axpy(1.0, edges.copy().transpose())
    return edges, _like(conductances, partners)


def _aggregates(edges: PETSc.Mat, aggressive: bool) -> PETSc.Mat:
    """The matrix with a one where a node belongs to an aggregate."""
    rows = _local_rows(edges)
    laplacian = _like(edges, sparse.diags_array(rows.sum(axis=1)) @ _identity(edges) - rows)
    gamg = PETSc.PC().create(edges.comm)
    gamg.setOperators(laplacian)
    options = {
        "pc_type": "gamg",
        "pc_gamg_agg_nsmooths": 0,
        "pc_gamg_graph_symmetrize": False,  # it is symmetric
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


def _without_loners(members: PETSc.Mat, partners: PETSc.Mat) -> PETSc.Mat:
    """Move each node that is alone in its aggregate to the aggregate of its partner.

    Round a large aggregate GAMG leaves such nodes, level after level. Their basis functions are
    smoothed again each time, until they are nearly dependent and the coarsest solve is enormous.
    """
    sizes, own_size = members.createVecs()
    own_size.set(1.0)
    members.multTranspose(own_size, sizes)
    members.mult(sizes, own_size)
    partner_size = own_size.duplicate()
    partners.mult(own_size, partner_size)
    moves = 1.0 * ((own_size.array_r == 1) & (partner_size.array_r > 1))
    choice = sparse.diags_array(moves) @ _local_rows(partners)
    choice += sparse.diags_array(1 - moves) @ _identity(partners)
    members = _like(partners, sparse.csr_array(choice)).matMult(members)
    own_size.set(1.0)
    members.multTranspose(own_size, sizes)
    kept = sizes.getOwnershipRange()[0] + np.flatnonzero(sizes.array_r)
    rows, columns = (
        PETSc.IS().createGeneral(numbers.astype(PETSc.IntType), members.comm)
        for numbers in (np.arange(*members.getOwnershipRange()), kept)
    )
    return members.createSubMatrix(rows, columns)


def halo_rows(interpolation: PETSc.Mat, fine: Halo) -> tuple[sparse.csr_array, Halo]:
    """An interpolation's rows for all nodes of a halo, and the coarse halo that they read."""
    numbers = fine.numbers
    order = np.argsort(numbers)
    wanted = PETSc.IS().createGeneral(numbers[order].astype(PETSc.IntType), PETSc.COMM_SELF)
    everything = PETSc.IS().createStride(interpolation.getSize()[1], 0, 1, PETSc.COMM_SELF)
    (fetched,) = interpolation.createSubMatrices([wanted], [everything])
    rows = _local_rows(fetched)[np.argsort(order)]
    owned = range(*interpolation.getOwnershipRangeColumn())
    coarse, columns = Halo.reaching(fine.comm, owned, rows.indices)
    shape = (len(numbers), len(coarse.numbers))
    return sparse.csr_array((rows.data, columns, rows.indptr), shape), coarse


def coarse_spaces(
    couplings: PETSc.Mat, halo: Halo, coarsest: int
) -> Iterator[tuple[sparse.csr_array, Halo]]:
    """Each interpolation, from its coarse halo to the one before. Collective.

    `couplings` is the stiffness matrix off its diagonal. It only chooses the aggregates.
    The rows are non-negative and sum to one, so a lumped coarse mass bounds Galerkin's from above.
    """
    rows = _local_rows(couplings)
    rows.data = np.maximum(-rows.data, 0.0)
    conductances = _like(couplings, rows)
    while conductances.getSize()[0] > coarsest:
        edges, partners = _strong_edges(conductances)
        # Wide aggregates on the finest level cost few iterations and save much work in each.
        members = _aggregates(edges, aggressive=edges.getSize() == couplings.getSize())
        members = _without_loners(members, partners)
        identity, rows = _identity(edges), _local_rows(edges)
        degrees = rows.sum(axis=1)
        share = np.divide(SMOOTHING, degrees, where=degrees > 0, out=np.zeros(len(degrees)))
        own_share = sparse.diags_array(1 - share * degrees) @ identity
        average = sparse.diags_array(share) @ rows + own_share
        interpolation, halo = halo_rows(_like(edges, average).matMult(members), halo)
        yield interpolation, halo
        conductances = conductances.ptap(members)
