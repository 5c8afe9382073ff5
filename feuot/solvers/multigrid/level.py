"""One level of the hierarchy: its operator and its smoother."""

from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from feuot.fem.halo import Halo, HaloField
from feuot.fem.time_axis import ReactionSupport, TimeAxis
from feuot.runtime.arrays import LANES, Floats, Integers, Mask, Reals, aligned_zeros
from feuot.solvers.multigrid import loops
from feuot.solvers.multigrid.loops import Bundles, Lines, Rows, Transfer

type Precision = type[np.floating[Any]]


type LineEnds = tuple[Floats, float, Floats, float]
"""A right side and a solution at the time nodes, each with a factor; only the finest has them."""

NO_ENDS: LineEnds = (np.broadcast_to(np.zeros((0, 0)), (0, 0)), 1.0, np.zeros((0, 0)), 1.0)


def as_transfer(matrix: sparse.sparray, precision: Precision) -> Transfer:
    """A SciPy matrix in the kernels' form."""
    rows = sparse.csr_array(matrix)
    entries = rows.data.astype(precision, copy=False)
    return Transfer(rows.indptr.astype(np.uint64), rows.indices.astype(np.uint32), entries)


def _lines(time: TimeAxis, precision: Precision) -> Lines:
    touched = (time.value != 0) | (time.derivative != 0)

    def ranges(mask: Mask) -> Integers:
        first = mask.argmax(axis=1)
        return np.column_stack([first, first + mask.sum(axis=1)]).astype(np.uint64)

    slices, nodes = ranges(touched.T), ranges(touched)
    first = nodes[slices[:, 0], 0].astype(np.int64)
    start = np.append(0, np.cumsum(np.arange(len(first)) + 1 - first))
    rounded = time.value.astype(precision)
    return Lines(time.value, time.derivative, rounded, slices, nodes, first, start)


def _grouped(nodes: Integers, bundle: Integers) -> Integers:
    """The nodes by bundle; a bundle that is not full repeats its last node."""
    nodes = nodes[np.argsort(bundle, kind="stable")]
    counts = np.bincount(bundle)
    lanes = np.minimum(np.arange(LANES), counts[:, None] - 1)
    slots = (np.cumsum(counts) - counts)[:, None] + lanes
    return nodes[slots].astype(np.uint32)


class Level:
    """The operator on one spatial level, and Gauss-Seidel sweeps over time lines.

    Each rank holds its own summand of K, over its owned nodes and ghosts, which makes the coarse
    operators a local product. Nodes that appear on several ranks, the *interface*, take a damped
    Jacobi step before the others on the way down, and after them on the way up.

    Attributes:
        rows: All entries of τ K; each row ends with its diagonal.
        slots: Where `rows` keeps each entry of the given pattern.
        mass: τ w r_t.
        reaction: The factor of Φ itself at the slices, or in its first column that at the starts.
        values: E x, for the current correction x.
    """

    def __init__(
        self,
        halo: Halo,
        pattern: sparse.csr_array,
        time: TimeAxis,
        support: ReactionSupport,
        precision: Precision,
    ) -> None:
        """Order the nodes for the sweeps, and allocate all arrays. Collective.

        Args:
            halo: The level's owned nodes and ghosts.
            pattern: The pattern of K off the diagonal.
            time: The time axis.
            support: The times at which the operator has a reaction term.
            precision: The type of the entries.
        """
        self.halo, self.lines, self.precision = halo, _lines(time, precision), precision
        count, self.support, self.starts = pattern.shape[0], support, np.zeros(len(time.nodes))
        self.starts[time.starts] = time.shares * (support == "starts")
        columns_of = {None: 0, "slices": time.width, "starts": LANES}
        self.reaction = HaloField(halo, columns_of[support], precision)
        fields = (HaloField(halo, time.width, precision) for _ in range(3))
        self.mass, self.values, self._spill = fields
        self._spill.array[halo.size :] = 1.0
        self._spill.add_to_owners()
        self._shared = self._spill.array[:, 0] > 0
        graph = pattern.indptr.astype(np.int64), pattern.indices.astype(np.int64)
        bundle = loops.form_bundles(*graph, ~self._shared)
        near, far = np.repeat(np.arange(count), np.diff(pattern.indptr)), pattern.indices
        earlier = bundle[far] < bundle[near]
        order = np.argsort(2 * near + ~earlier, kind="stable")
        self.slots = np.empty(len(order), np.int64)
        self.slots[order] = np.arange(len(order)) + near
        start = (pattern.indptr + np.arange(count + 1)).astype(np.uint64)
        begin, end = start[:-1], start[1:]
        columns = np.empty(int(start[-1]), np.uint32)
        columns[self.slots], columns[end - 1] = far, np.arange(count)
        middle = begin + np.bincount(near[earlier], minlength=count).astype(np.uint64)
        entries = aligned_zeros(len(columns), time.width, precision)
        self.rows = Rows(begin, end, columns, entries)
        self._none = Rows(begin, begin, columns, entries)
        self._earlier = Rows(begin, middle, columns, entries)
        self._neighbours = Rows(begin, end - 1, columns, entries)
        self._later = Rows(middle, end - ~self._shared, columns, entries)
        between = self._shared[near] & self._shared[far]
        self._links, self._interface = self.slots[between], np.flatnonzero(self._shared)
        ends = (np.searchsorted(self._interface, near[between]), np.arange(len(self._links)))
        shape = (len(self._interface), len(self._links))
        self._link_sums = sparse.csr_array((np.ones(len(self._links)), ends), shape)
        self._to_interface = as_transfer(sparse.diags_array(1.0 * self._shared), precision)

        inner, outer = np.flatnonzero(~self._shared), np.flatnonzero(self._shared[: halo.size])
        length = len(time.nodes)
        groups = _grouped(inner, bundle[inner]), _grouped(outer, np.arange(len(outer)) // LANES)
        factors = (aligned_zeros(len(g) * self.lines.start[-1], LANES, precision) for g in groups)
        self._inner, self._outer = map(Bundles, groups, factors)
        work = partial(aligned_zeros, dtype=precision)
        self._work = work(LANES, time.width), work(time.width, LANES), work(length, LANES)

    def factor(self) -> None:
        """Factor the time lines; the diagonals of `rows` become minus the damping. Collective."""
        entries, last = self.rows.entries, self.rows.end - 1
        diagonal = self._spill.array
        np.take(entries, last.astype(np.intp), axis=0, out=diagonal, mode="clip")
        # Enough to make Jacobi's step a contraction, whatever the signs of the entries.
        coupling = self._link_sums @ np.abs(entries[self._links])
        damping = np.maximum(0.75 * coupling - 0.5 * diagonal[self._interface], 0.0)
        diagonal[self._interface] += damping
        entries[last[self._interface]] = -damping
        self._spill.add_to_owners()
        if self.support == "slices":
            self._spill.owned += self.reaction.owned
        for bundles in (self._inner, self._outer):
            pins = self.reaction.array, self.starts
            loops.factor_lines(bundles, self.lines, self.mass.array, diagonal, pins)

    def descend(
        self, ends: LineEnds, tested: Reals, interpolation: Transfer, coarse: Reals
    ) -> None:
        """Smooth from zero, and add the restricted residual to the coarser level. Collective.

        The residual is Eᵀ times what the sweep did not see, so it stays on the slices.

        Args:
            ends: The right side at the time nodes, which only the finest level has.
            tested: The right side's part that is still to be multiplied by Eᵀ.
            interpolation: From the coarser level to this one.
            coarse: The coarser level's `tested`.
        """
        ends = (*ends[:2], *NO_ENDS[2:])
        self._relax(self._outer, False, self._none, ends, tested)
        self.values.update_ghosts()
        self._relax(self._inner, False, self._earlier, ends, tested)
        loops.restrict(self._later, self.values.array, interpolation, coarse)

    def ascend(self, ends: LineEnds, tested: Reals) -> None:
        """The transposed sweep, from the corrected `values`. Collective."""
        self._relax(self._inner, True, self._neighbours, ends, tested)
        if self.halo.comm.size == 1:
            return
        spill = self._spill.array
        loops.copy_rows(self._interface, tested[: self.halo.size], spill)
        loops.restrict(self.rows, self.values.array, self._to_interface, spill)
        self._spill.add_to_owners()
        self._relax(self._outer, True, self._none, ends, spill)
        if ends is NO_ENDS:  # a finer level reads the ghosts
            self.values.update_ghosts()

    def _relax(
        self, bundles: Bundles, back: bool, rows: Rows, ends: LineEnds, tested: Reals
    ) -> None:
        if len(bundles.nodes):
            values = self.values.array
            loops.relax(bundles, back, self.lines, rows, tested, values, ends, self._work)
