"""The mean square gradient at each node, as a quadratic form on its neighbours.

The constraint at node i sees the gradients b_c at its corners only through Σ (ω_c/w_i) |b_c|².
Every b_c that the solvers produce is the gradient of values on the node's patch. So a vector
field is stored as one number for each *edge* (i, j), a difference d_j, and the sum is dᵀ Q_i d.
On tetrahedra that is 14 numbers a node in place of 72. The owner of a node holds its whole patch,
so one pass over the nodes does all pointwise work.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from petsc4py import PETSc
from scipy import sparse

from feuot.discretization.halo import Halo, HaloField
from feuot.discretization.space import NodalSpace
from feuot.runtime.arrays import Floats, Integers
from feuot.runtime.jit import kernel
from feuot.runtime.ranks import Layout

type PatchArrays = tuple[Integers, Integers, Integers, Integers, Floats]


@dataclass(frozen=True)
class Patches:
    """The forms Q_i of the owned nodes.

    Attributes:
        edge_start: Node i has the edges edge_start[i] to edge_start[i + 1].
        neighbours: The far node of each edge, as a local row of `halo`.
        entry_start: The edge's row of Q_i has the entries entry_start[e] to entry_start[e + 1].
        columns: Each entry's column, counted from the node's first edge.
        entries: Each entry's value.
        halo: The owned nodes and their neighbours.
    """

    space: NodalSpace
    edge_start: Integers
    neighbours: Integers
    entry_start: Integers
    columns: Integers
    entries: Floats
    halo: Halo

    @property
    def arrays(self) -> PatchArrays:
        """What the kernels take; unsigned indices spare them the test for negative ones."""
        starts, rows = self.edge_start.view(np.uint64), self.entry_start.view(np.uint64)
        return starts, self.neighbours.view(np.uint32), rows, self.columns, self.entries

    def stiffness_terms(self) -> tuple[sparse.csr_array, sparse.csr_array]:
        """This rank's share of the stiffness matrix Σ r_i w_i Q_i, over its local rows.

        Returns:
            The pattern off the diagonal, and the matrix that takes r to the entries there.
        """
        size, local = self.space.size, len(self.halo.numbers)
        centres = np.repeat(np.arange(size, dtype=np.int32), np.diff(self.edge_start))
        edges = np.repeat(np.arange(len(centres)), np.diff(self.entry_start))
        rows = self.neighbours[edges]
        columns = self.neighbours[self.edge_start[centres][edges] + self.columns]
        apart = rows != columns
        spokes = -np.bincount(edges, self.entries, len(centres))
        rows = np.concatenate([rows[apart], centres, self.neighbours])
        columns = np.concatenate([columns[apart], self.neighbours, centres])
        nodes = np.concatenate([centres[edges[apart]], centres, centres])
        entries = np.concatenate([self.entries[apart], spokes, spokes]) * self.space.weights[nodes]
        keys, places = np.unique(rows.astype(np.int64) * local + columns, return_inverse=True)
        pattern = sparse.csr_array(
            (np.ones(len(keys)), np.divmod(keys, local or 1)), (local, local)
        )
        return pattern, sparse.csr_array((entries, (places, nodes)), (len(keys), size))

    def mean_square_gradient(self, values: Floats) -> Floats:
        """dᵀ Q_i d for a nodal field, at each owned node. Collective."""
        field = HaloField(self.halo, 1)
        field.owned[:, 0] = values
        field.update_ghosts()
        centres = np.repeat(np.arange(len(values)), np.diff(self.edge_start))
        d = field.array[self.neighbours, 0] - values[centres]
        edges = np.repeat(np.arange(len(d)), np.diff(self.entry_start))
        terms = self.entries * d[edges] * d[self.edge_start[centres[edges]] + self.columns]
        return np.bincount(centres[edges], terms, len(values)).astype(np.float64)

    def couplings(self, terms: tuple[sparse.csr_array, sparse.csr_array]) -> PETSc.Mat:
        """The stiffness matrix for r = 1, from `stiffness_terms`, less its diagonal. Collective."""
        (pattern, assembly), numbers = terms, self.halo.numbers.astype(PETSc.IntType)
        matrix = PETSc.Mat().create(self.halo.comm)
        matrix.setSizes(((self.halo.size, PETSc.DECIDE),) * 2)
        matrix.setType("aij")
        rows = np.repeat(numbers, np.diff(pattern.indptr))
        matrix.setPreallocationCOO(rows, numbers[pattern.indices])
        matrix.setValuesCOO(assembly.sum(axis=1))
        return matrix

    @cached_property
    def edge_layout(self) -> Layout:
        """An order of the edges that no partition changes. Collective at first."""
        space = self.space
        far = space.stable_numbers[self.halo.numbers[self.neighbours]]
        near = np.repeat(space.rows, np.diff(self.edge_start))
        return Layout(space.comm, near * space.global_size + far)


def _corners(space: NodalSpace) -> tuple[Integers, Integers, Floats]:
    """Each corner's node, the nodes that its gradient reads, and √ω_c times their coefficients."""
    read, gradients = space.corner_gradients()
    gradients *= np.sqrt(space.corner_weights)[..., None, None]
    return (
        space.cell_nodes.ravel(),
        space.global_numbers[space.cell_nodes[:, read]].reshape(-1, read.shape[1]),
        gradients.reshape(-1, *gradients.shape[2:]),
    )


def _owned_corners(space: NodalSpace) -> tuple[Integers, Integers, Floats]:
    """`_corners`, with those of ghost nodes handed to the owners."""
    nodes, read, gradients = _corners(space)
    comm, index_map = space.comm, space.index_map
    owners = np.concatenate([np.full(space.size, comm.rank), index_map.owners])[nodes]
    parcels: list[tuple[Integers, Integers, Floats] | None] = [None] * comm.size
    for rank in {comm.rank, *index_map.owners}:
        theirs = owners == rank
        parcels[rank] = (space.global_numbers[nodes[theirs]], read[theirs], gradients[theirs])
    kept, parcels[comm.rank] = parcels[comm.rank], None
    received = [parcel for parcel in [kept, *comm.alltoall(parcels)] if parcel is not None]
    nodes, read, gradients = map(np.concatenate, zip(*received, strict=True))
    return nodes - index_map.local_range[0], read, gradients


@kernel
def _sum_forms(
    corner_start: Integers,
    order: Integers,
    read: Integers,
    gradients: Floats,
    weights: Floats,
    arrays: PatchArrays,
) -> None:
    """Fill `arrays` from corners grouped by node."""
    edge_start, neighbours, entry_start, columns, entries = arrays
    most = 0
    for node in range(len(weights)):
        most = max(most, (corner_start[node + 1] - corner_start[node]) * read.shape[1])
    form = np.zeros((most, most))
    slots = np.zeros(read.shape[1], np.int64)
    edges = filled = 0
    for node in range(len(weights)):
        count = 0
        for place in range(corner_start[node], corner_start[node + 1]):
            corner = order[place]
            for j in range(len(slots)):
                slot = 0
                while slot < count and neighbours[edges + slot] != read[corner, j]:
                    slot += 1
                neighbours[edges + slot] = read[corner, j]
                count = max(count, slot + 1)
                slots[j] = slot
            for j in range(len(slots)):
                for k in range(len(slots)):
                    for axis in range(gradients.shape[2]):
                        form[slots[j], slots[k]] += (
                            gradients[corner, j, axis] * gradients[corner, k, axis]
                        )
        for j in range(count):
            for k in range(count):
                # Orthogonal directions leave rounding errors, which are not worth multiplying.
                if form[j, k] ** 2 > 1e-26 * form[j, j] * form[k, k]:
                    columns[filled] = k
                    entries[filled] = form[j, k] / weights[node]
                    filled += 1
            entry_start[edges + j + 1] = filled
        for j in range(count):
            for k in range(count):
                form[j, k] = 0.0
        edges += count
        edge_start[node + 1] = edges


def build_patches(space: NodalSpace) -> Patches:
    """Collective."""
    nodes, read, gradients = _owned_corners(space)
    corner_start = np.append(0, np.cumsum(np.bincount(nodes, minlength=space.size)))
    # Upper bounds; pages that stay untouched cost nothing.
    edge_start, far = np.zeros(space.size + 1, np.int64), np.zeros(read.size, np.int64)
    entry_start = np.zeros(read.size + 1, np.int64)
    columns = np.zeros(read.size * read.shape[1], np.uint16)
    entries = np.zeros(len(columns))
    _sum_forms(
        corner_start,
        np.argsort(nodes, kind="stable"),
        read,
        gradients,
        space.weights,
        (edge_start, far, entry_start, columns, entries),
    )
    edges = edge_start[-1]
    far, filled = far[:edges], entry_start[edges]
    halo, neighbours = Halo.reaching(space.comm, range(*space.index_map.local_range), far)
    return Patches(
        space,
        edge_start,
        neighbours,
        entry_start[: edges + 1].copy(),
        columns[:filled].copy(),
        entries[:filled].copy(),
        halo,
    )
