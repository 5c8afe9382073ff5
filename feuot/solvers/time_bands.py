"""The time matrices E and D applied to every node's row, by their diagonals.

Dense products by BLAS make an iteration on 32 slices about a fifth slower, and grow like the square
of the slices.
"""

import numpy as np

from feuot.fem.time_axis import TimeAxis
from feuot.runtime.arrays import LANES, Floats, aligned_zeros
from feuot.runtime.jit import kernel
from feuot.runtime.lanes import load, store

type Bands = tuple[Floats, Floats, int]
"""Row k of each holds its matrix[n, n + k − lead] at n, padded to whole lanes; and that lead."""


def _bands(value: Floats, derivative: Floats) -> Bands:
    rows, columns = np.nonzero((value != 0) | (derivative != 0))
    lead, width = int((rows - columns).max()), -(-len(value) // LANES) * LANES
    count = int((columns - rows).max()) + lead + 1
    first, second = aligned_zeros(count, width), aligned_zeros(count, width)
    for band, matrix in ((first, value), (second, derivative)):
        band[columns - rows + lead, rows] = matrix[rows, columns]
    return first, second, lead


# A shifted load of what was just stored stalls, so each row is staged one turn before its use.


@kernel
def _to_slices(
    bands: Bands, potential: Floats, values: Floats, rates: Floats, staged: Floats
) -> None:
    """Apply the bands of E and D to each row of `potential`; `staged` is work space."""
    value, derivative, lead = bands
    whole = potential.shape[1] - potential.shape[1] % LANES
    for node in range(-1, len(potential)):
        if node + 1 < len(potential):
            for a in range(0, whole, LANES):
                store(staged, (node + 1) & 1, lead + a, load(potential, node + 1, a))
            for a in range(whole, potential.shape[1]):
                staged[(node + 1) & 1, lead + a] = potential[node + 1, a]
        for n in range(0, values.shape[1] if node >= 0 else 0, LANES):
            first = second = 0.0 * load(value, 0, n)
            for k in range(len(value)):
                shifted = load(staged, node & 1, n + k)
                first += load(value, k, n) * shifted
                second += load(derivative, k, n) * shifted
            store(values, node, n, first)
            store(rates, node, n, second)


@kernel
def _to_nodes(
    bands: Bands,
    flows: Floats,
    rates: Floats,
    data: tuple[Floats, Floats],
    residual: Floats,
    staged: Floats,
) -> None:
    """Apply the bands of Eᵀ τ and Dᵀ τ to each row, subtract the source, and clear `flows`."""
    (value, derivative, lead), (weights, source) = bands, data
    length = residual.shape[1]
    whole = length - length % LANES
    for node in range(-1, len(residual)):
        for n in range(0, flows.shape[1] if node + 1 < len(residual) else 0, LANES):
            store(staged, (node + 1) & 1, lead + n, load(flows, node + 1, n))
            store(staged, 2 + ((node + 1) & 1), lead + n, load(rates, node + 1, n))
            store(flows, node + 1, n, 0.0)
        for a in range(0, length if node >= 0 else 0, LANES):
            first = -weights[node] * load(source, 0, a)
            second = 0.0 * first
            for k in range(len(value)):
                first += load(value, k, a) * load(staged, node & 1, a + k)
                second += load(derivative, k, a) * load(staged, 2 + (node & 1), a + k)
            if a < whole:
                store(residual, node, a, first + second)
            else:
                store(staged, 4, 0, first + second)
                for rest in range(whole, length):
                    residual[node, rest] = staged[4, rest - whole]


class TimeBands:
    """E and D reach about one element's degree away from their diagonal."""

    def __init__(self, time: TimeAxis) -> None:
        self._forward = _bands(time.value, time.derivative)
        self._tested = _bands(time.value.T * time.weights, time.derivative.T * time.weights)
        self._source = np.zeros((1, self._tested[0].shape[1]))
        width = self._source.shape[1] + LANES + len(self._forward[0])
        self._staged = [aligned_zeros(5, -(-width // LANES) * LANES) for _ in range(2)]

    def to_slices(self, potential: Floats, values: Floats, rates: Floats) -> None:
        """Set `values` to E Φ and `rates` to D Φ."""
        _to_slices(self._forward, potential, values, rates, self._staged[0])

    def to_nodes(
        self, flows: Floats, rates: Floats, weights: Floats, source: Floats, residual: Floats
    ) -> None:
        """Set the residual to Eᵀ τ flows + Dᵀ τ rates − weights ⊗ source.

        Args:
            flows: The factor of ψ, by node and slice; it is cleared.
            rates: The factor of ∂tψ, by node and slice.
            weights: The nodes' quadrature weights.
            source: The uniform source, tested with the basis in time.
            residual: The result, by node and time node.
        """
        self._source[0, : len(source)] = source
        _to_nodes(self._tested, flows, rates, (weights, self._source), residual, self._staged[1])
