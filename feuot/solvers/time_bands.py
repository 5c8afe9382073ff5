"""The time matrices applied to every node's row, by their diagonals."""

import numpy as np

from feuot.discretization.time_axis import TimeAxis
from feuot.runtime.arrays import LANES, Floats, aligned_zeros
from feuot.runtime.jit import kernel
from feuot.runtime.lanes import load, store


def _diagonals(matrix: Floats, offsets: range) -> Floats:
    """Row k holds matrix[n, n + offsets[k]] at n, padded with zeros to whole lanes."""
    result = aligned_zeros(len(offsets), -(-len(matrix) // LANES) * LANES)
    for row, offset in zip(result, offsets, strict=True):
        diagonal = np.diagonal(matrix, offset)
        row[max(-offset, 0) :][: len(diagonal)] = diagonal
    return result


@kernel
def _to_slices(
    bands: tuple[Floats, Floats], potential: Floats, values: Floats, rates: Floats, line: Floats
) -> None:
    value, derivative = bands
    lead = np.uint64(len(value) // 2 - 1)
    for node in range(len(potential)):
        for a in range(np.uint64(potential.shape[1])):
            line[0, lead + a] = potential[node, a]
        for n in range(0, values.shape[1], LANES):
            first = second = 0.0 * load(value, 0, n)
            for k in range(len(value)):
                shifted = load(line, 0, n + k)
                first += load(value, k, n) * shifted
                second += load(derivative, k, n) * shifted
            store(values, node, n, first)
            store(rates, node, n, second)


@kernel
def _to_nodes(
    bands: tuple[Floats, Floats],
    flows: Floats,
    rates: Floats,
    data: tuple[Floats, Floats, Floats],
    residual: Floats,
    line: Floats,
) -> None:
    value, derivative = bands
    loads, weights, source = data
    lead = len(value) // 2
    for node in range(len(residual)):
        for n in range(0, flows.shape[1], LANES):
            store(line, 0, lead + n, load(flows, node, n))
            store(line, 1, lead + n, load(rates, node, n))
        for a in range(0, value.shape[1], LANES):
            total = 0.0 * load(value, 0, a)
            for k in range(len(value)):
                total += load(value, k, a) * load(line, 0, a + k)
                total += load(derivative, k, a) * load(line, 1, a + k)
            store(line, 2, a, total)
        for a in range(residual.shape[1]):
            residual[node, a] = line[2, a] - weights[node] * source[a]
        residual[node, 0] -= loads[0, node]
        residual[node, -1] += loads[1, node]


class TimeBands:
    """E and D reach at most one element's degree away from their diagonal."""

    def __init__(self, time: TimeAxis) -> None:
        band = max(time.degrees)
        value, derivative = (
            _diagonals(m, range(1 - band, band + 1)) for m in (time.value, time.derivative)
        )
        self._forward = value, derivative
        value, derivative = (
            _diagonals(m.T * time.weights, range(-band, band))
            for m in (time.value, time.derivative)
        )
        self._tested = value, derivative
        self._lines = [aligned_zeros(3, time.width + LANES + 2 * band) for _ in range(2)]

    def to_slices(self, potential: Floats, values: Floats, rates: Floats) -> None:
        """`values` = E Φ and `rates` = D Φ."""
        _to_slices(self._forward, potential, values, rates, self._lines[0])

    def to_nodes(
        self, flows: Floats, rates: Floats, data: tuple[Floats, Floats, Floats], residual: Floats
    ) -> None:
        """`residual` = Eᵀ τ `flows` + Dᵀ τ `rates` + the terms of (loads, node weights, source)."""
        _to_nodes(self._tested, flows, rates, data, residual, self._lines[1])
