"""The gradient at the corners of the cells, from the flux term of the continuity equation."""

from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy import sparse

from feuot.fem import forms
from feuot.fem.compilation import compile_expression
from feuot.mesh import reference
from feuot.runtime.arrays import Floats, Integers, runs, sparse_rows

if TYPE_CHECKING:
    from feuot.fem.space import NodalSpace


class Stencils(NamedTuple):
    """Gradients as sums over nodes. Each corner has one, but those of a simplex share theirs.

    Attributes:
        nodes: The local nodes that each reads, shape (stencils, read).
        factors: Their factors, shape (stencils, read, geometric dimension).
    """

    nodes: Integers
    factors: Floats


class Gradients:
    """The tables of one space. All methods are collective.

    Attributes:
        read: The other nodes of its cell that each corner's gradient reads.
        sharing: How many consecutive corners have the same gradient.
        corner_weights: What each corner's gradient counts for at its node.
    """

    def __init__(self, space: "NodalSpace") -> None:
        """Compile the flux term. It keeps no reference to the space, which would be a cycle."""
        self._mesh, self._cell_nodes, self.corner_weights = (
            space.mesh,
            space.cell_nodes,
            space.corner_weights,
        )
        self._local_size, points = len(space.global_numbers), np.asarray(space.element.points)
        coupled = np.abs(reference.basis_derivatives(space.element, points)).max(axis=0) > 1e-9
        np.fill_diagonal(coupled, False)
        self.read = np.nonzero(coupled)[1].reshape(len(points), -1)
        self.sharing = len(points) if space.basis.linear and space.cells.order == 1 else 1
        pairing = forms.flux_pairing(space.V)
        self._pairing = compile_expression(pairing, points[:: self.sharing], space.comm)

    def _table(self, cells: Integers, read: Integers) -> Floats:
        """The factors of some nodes, shape (cells, `len(read)`, nodes, geometric dimension)."""
        mesh, count = self._mesh, len(self.read)
        axes, at = mesh.geometry.dim, np.arange(len(read))[:, None, None] // self.sharing
        columns = ((at * axes + np.arange(axes)) * count + read[..., None]).ravel()
        factors = np.empty((len(cells), len(columns)))
        for run in runs(len(cells), 1 + 2**17 // len(columns)):
            table = self._pairing.eval(mesh, cells[run].astype(np.int32))
            table.reshape(len(table), -1).take(columns, axis=1, out=factors[run], mode="clip")
        return factors.reshape(len(cells), *read.shape, axes)

    def at_corners(self, cells: Integers) -> tuple[Integers, Floats]:
        """The gradient at every corner of some cells.

        Returns:
            `read`, and the factors of those nodes' differences from the corner's own value, shape
            (cells, corners of a cell, read, geometric dimension).
        """
        return self.read, self._table(cells, self.read)

    def stencils(self) -> Stencils:
        """The stencils of all owned cells, in the order of their corners."""
        nodes = self._cell_nodes
        read = np.column_stack([np.arange(len(self.read)), self.read])[:: self.sharing]
        factors = self._table(np.arange(len(nodes)), read)
        listed = nodes.take(read.ravel(), axis=1).reshape(-1, read.shape[1])
        return Stencils(listed, factors.reshape(-1, *factors.shape[2:]))

    @cached_property
    def weights(self) -> sparse.csr_array:
        """The quadrature weight of each local node at each stencil, shape (stencils, nodes)."""
        nodes = self._cell_nodes.reshape(-1, self.sharing)
        return sparse_rows(self.corner_weights, nodes, self._local_size)

    @cached_property
    def sums(self) -> list[sparse.csr_array]:
        """For each axis, what takes local values to the weighted sums of their slopes at nodes."""
        (nodes, factors), gather = self.stencils(), sparse.csr_array(self.weights.T)
        parts = np.moveaxis(factors, 2, 0)
        return [gather @ sparse_rows(part, nodes, gather.shape[0]) for part in parts]
