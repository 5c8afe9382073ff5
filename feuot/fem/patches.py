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

from feuot.fem.gradients import Gradients, Stencils
from feuot.fem.halo import Halo, HaloField
from feuot.fem.space import NodalSpace
from feuot.runtime.arrays import LANES, Floats, Integers, aligned_zeros, sparse_rows
from feuot.runtime.global_order import GlobalOrder
from feuot.runtime.jit import kernel
from feuot.runtime.lanes import larger, load, store
from feuot.runtime.petsc_objects import coo_matrix
from feuot.runtime.ranks import AllToAll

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
        start, columns, nodes, entries = _terms_by_row(self.arrays, self.space.weights, local)
        pointers, indices, first = _sort_rows(start, columns, nodes, entries)
        pattern = sparse.csr_array((np.ones(len(indices)), indices, pointers), (local, local))
        return pattern, sparse.csr_array((entries, nodes, first), (len(indices), size))

    def mean_square_gradients(self, values: Floats, slopes: Floats | None = None) -> Floats:
        """dᵀ Q_i d at each owned node, for each column. `slopes` receives the d. Collective."""
        count = values.shape[1]
        field = HaloField(self.halo, -(-count // LANES) * LANES)
        field.owned[:, :count] = values
        field.update_ghosts()
        squares = aligned_zeros(*field.owned.shape)
        _squares(self.arrays, field.array, squares[:0] if slopes is None else slopes, squares)
        return squares[:, :count]

    def couplings(self, terms: tuple[sparse.csr_array, sparse.csr_array]) -> PETSc.Mat:
        """The stiffness matrix for r = 1, from `stiffness_terms`, less its diagonal. Collective."""
        (pattern, assembly), halo = terms, self.halo
        rows = np.repeat(halo.numbers, np.diff(pattern.indptr))
        columns = halo.numbers[pattern.indices]
        matrix = coo_matrix(halo.comm, (halo.size, halo.size), rows, columns)
        matrix.setValuesCOO(assembly @ np.ones(assembly.shape[1]))
        return matrix

    @cached_property
    def edge_order(self) -> GlobalOrder:
        """An order of the edges that no partition changes. Collective at first."""
        space, rows = self.space, HaloField(self.halo, 1)
        rows.owned[:, 0] = space.node_order.numbers
        rows.update_ghosts()
        far = rows.array[self.neighbours, 0].astype(np.int64)
        near = np.repeat(space.node_order.numbers, np.diff(self.edge_start))
        return GlobalOrder(space.comm, near * space.global_size + far)


@kernel
def _squares(patches: PatchArrays, values: Floats, slopes: Floats, squares: Floats) -> None:
    """Set `squares` to dᵀ Q_i d for the differences d of `values`, and any `slopes` to d."""
    edge_start, neighbours, entry_start, columns, entries = patches
    for node in range(len(squares)):
        first = edge_start[node]
        for n in range(0, values.shape[1], LANES):
            centre = load(values, node, n)
            form = 0.0 * centre
            for edge in range(first, edge_start[node + 1]):
                d, row = load(values, neighbours[edge], n) - centre, 0.0 * centre
                for entry in range(entry_start[edge], entry_start[edge + np.uint64(1)]):
                    far = neighbours[first + columns[entry]]
                    row += entries[entry] * (load(values, far, n) - centre)
                form += d * row
                if len(slopes):
                    store(slopes, edge, n, d)
            store(squares, node, n, larger(form, 0.0))


@kernel
def _terms_by_row(
    patches: PatchArrays, weights: Floats, local: int
) -> tuple[Integers, Integers, Integers, Floats]:
    """List the terms of the stiffness matrix, in two passes of which the first counts them.

    Returns:
        Where each row's terms start; and each term's column, the node of its r, and its factor.
    """
    edge_start, neighbours, entry_start, columns, entries = patches
    start = np.zeros(local + 2, np.int64)
    count = 2 * len(neighbours) + len(entries)
    far, nodes, factors = np.empty(count, np.int32), np.empty(count, np.int32), np.empty(count)
    for counting in (True, False):
        for node in range(len(weights)):
            for edge in range(np.int64(edge_start[node]), np.int64(edge_start[node + 1])):
                near, spoke = int(neighbours[edge]), 0.0
                first, end = np.int64(entry_start[edge]), np.int64(entry_start[edge + 1])
                for entry in range(first, end + 2):  # the last two join the node and its neighbour
                    row, column, factor = near, node, spoke
                    if entry < end:
                        column = int(neighbours[edge_start[node] + columns[entry]])
                        factor, spoke = entries[entry], spoke - entries[entry]
                    elif entry == end:
                        row, column = node, near
                    if row != column and counting:
                        start[row + 2] += 1
                    elif row != column:
                        place, start[row + 1] = start[row + 1], start[row + 1] + 1
                        far[place] = column
                        nodes[place] = node
                        factors[place] = factor * weights[node]
        for row in range(local if counting else 0):
            start[row + 2] += start[row + 1]
    return start[:-1], far, nodes[: start[local]], factors[: start[local]]


@kernel
def _sort_rows(
    start: Integers, columns: Integers, nodes: Integers, factors: Floats
) -> tuple[Integers, Integers, Integers]:
    """Sort each row's terms by column. Returns the pattern, and each entry's first term."""
    pointers, first = np.zeros(len(start), np.int64), np.empty(len(nodes) + 1, np.int64)
    places, count, most = np.zeros(len(start), np.int64), 0, 0
    for row in range(len(start) - 1):
        most = max(most, start[row + 1] - start[row])
    held, held_factors = np.empty((most, 2), np.int32), np.empty(most)
    for row in range(len(start) - 1):
        begin = count
        for k in range(start[row + 1] - start[row]):
            column, place = columns[start[row] + k], count
            held[k, 0], held[k, 1] = column, nodes[start[row] + k]
            held_factors[k] = factors[start[row] + k]
            places[column] += 1
            if places[column] == 1:
                while place > begin and columns[place - 1] > column:
                    columns[place], place = columns[place - 1], place - 1
                columns[place], count = column, count + 1
        term = start[row]
        for entry in range(begin, count):
            column = columns[entry]
            first[entry], places[column], term = term, term, term + places[column]
        for k in range(start[row + 1] - start[row]):
            term = places[held[k, 0]]
            nodes[term], factors[term], places[held[k, 0]] = held[k, 1], held_factors[k], term + 1
        for entry in range(begin, count):
            places[columns[entry]] = 0
        pointers[row + 1] = count
    first[count] = len(nodes)
    return pointers, columns[:count].copy(), first[: count + 1].copy()


def _owned_corners(
    space: NodalSpace, gradients: Gradients
) -> tuple[Integers, Integers, Floats, Stencils]:
    """Each corner's node, stencil and weight; and the stencils, with global numbers for nodes.

    Those of other ranks' cells at this rank's nodes are among them.
    """
    (read, factors), weights = gradients.stencils(), gradients.corner_weights.ravel()
    nodes, read = space.cell_nodes.ravel(), space.global_numbers.take(read)
    rows = np.arange(len(nodes)) // gradients.sharing
    if space.comm.size == 1:
        return nodes, rows, weights, Stencils(read, factors)
    foreign = np.flatnonzero(nodes >= space.size)
    send = AllToAll(space.comm, space.halo.owners[nodes[foreign] - space.size]).send
    guests = send(space.global_numbers[nodes[foreign]]) - space.halo.start
    return (
        np.append(nodes, guests),
        np.append(rows, len(read) + np.arange(len(guests))),
        np.append(weights, send(weights[foreign])),
        Stencils._make(
            np.concatenate([each, send(each[rows[foreign]])]) for each in (read, factors)
        ),
    )


@kernel
def _sum_forms(
    corners: tuple[Integers, Integers, Floats],
    stencils: Stencils,
    first: int,
    weights: Floats,
    arrays: PatchArrays,
) -> None:
    """Find each node's edges, and add up the forms Q_i of its corners.

    Args:
        corners: In compressed rows by node, each corner's stencil and weight.
        stencils: The gradients, with the global numbers of the nodes that they read.
        first: The global number of the first owned node.
        weights: The nodes' quadrature weights.
        arrays: The result, with room to spare.
    """
    (corner_start, rows, omega), (read, gradients) = corners, stencils
    edge_start, neighbours, entry_start, columns, entries = arrays
    most = 0
    for node in range(len(weights)):
        most = max(most, (corner_start[node + 1] - corner_start[node]) * read.shape[1])
    form = np.zeros((most + 1, most + 1))  # the last row and column take the node itself
    slots = np.zeros(read.shape[1], np.int64)
    edges = filled = 0
    for node in range(len(weights)):
        count = 0
        for place in range(corner_start[node], corner_start[node + 1]):
            corner = rows[place]
            for j in range(len(slots)):
                slot, far = 0, read[corner, j]
                while slot < count and neighbours[edges + slot] != far:
                    slot += 1
                if far != first + node:
                    neighbours[edges + slot], count = far, max(count, slot + 1)
                slots[j] = slot if far != first + node else most
            for j in range(len(slots)):
                for k in range(len(slots)):
                    product = 0.0
                    for axis in range(gradients.shape[2]):
                        product += gradients[corner, j, axis] * gradients[corner, k, axis]
                    form[slots[j], slots[k]] += omega[place] * product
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


def build_patches(space: NodalSpace, gradients: Gradients | None = None) -> Patches:
    """The forms Q_i of a space's owned nodes, from its own or other `gradients`. Collective."""
    nodes, rows, weights, stencils = _owned_corners(space, gradients or space.gradients)
    by_node = sparse_rows(weights, nodes[:, None], len(space.global_numbers)).tocsc()
    corners = by_node.indptr.astype(np.int64), rows[by_node.indices], by_node.data
    # Upper bounds; pages that stay untouched cost nothing.
    most = len(nodes) * (width := stencils.nodes.shape[1] - 1)
    edge_start, far = np.zeros(space.size + 1, np.int64), np.zeros(most, np.int64)
    entry_start, columns = np.zeros(most + 1, np.int64), np.zeros(most * width, np.uint16)
    entries = np.zeros(len(columns))
    arrays = edge_start, far, entry_start, columns, entries
    _sum_forms(corners, stencils, space.halo.start, space.weights, arrays)
    edges = edge_start[-1]
    far, filled = far[:edges], entry_start[edges]
    owned = range(space.halo.start, space.halo.start + space.size)
    halo, neighbours = Halo.reaching(space.comm, owned, far)
    entry_start, columns = entry_start[: edges + 1].copy(), columns[:filled].copy()
    entries = entries[:filled].copy()
    return Patches(space, edge_start, neighbours, entry_start, columns, entries, halo)
