"""The loops of the multigrid cycle.

Work in space is vectorized over the slices. Work along time lines is vectorized over a *bundle*
of `LANES` nodes that are not neighbours, between two transpositions.
"""

from typing import NamedTuple

import numpy as np

from feuot.runtime.arrays import LANES, Floats, Integers, Mask
from feuot.runtime.jit import kernel
from feuot.runtime.lanes import load, store, transpose


class Rows(NamedTuple):
    """Part of each row of a sparse matrix that has a value for each slice in each entry."""

    begin: Integers
    end: Integers
    columns: Integers
    entries: Floats


class Transfer(NamedTuple):
    """A sparse matrix in compressed rows."""

    start: Integers
    columns: Integers
    entries: Floats


class Lines(NamedTuple):
    """The time matrices E and D, and their non-zero ranges."""

    value: Floats
    derivative: Floats
    slices_of_node: Integers
    nodes_of_slice: Integers
    band: int


class Bundles(NamedTuple):
    """Nodes, shape (bundles, LANES), and the banded LDLᵀ factors of their time lines."""

    nodes: Integers
    factors: Floats


@kernel
def form_bundles(start: Integers, columns: Integers, chosen: Mask) -> Integers:
    """Each chosen node's bundle. Bundles follow the nodes' order closely, to stay in cache."""
    bundle = np.full(len(start) - 1, -1, np.int64)
    filled = np.zeros(len(start), np.int64)
    blocked = np.full(len(start), -1, np.int64)
    first_open = 0
    for node in range(len(chosen)):
        if chosen[node]:
            for entry in range(start[node], start[node + 1]):
                if bundle[columns[entry]] >= 0:
                    blocked[bundle[columns[entry]]] = node
            place = first_open
            while filled[place] == LANES or blocked[place] == node:
                place += 1
            bundle[node] = place
            filled[place] += 1
            while filled[first_open] == LANES:
                first_open += 1
    return bundle


@kernel
def factor_lines(bundles: Bundles, lines: Lines, mass: Floats, diagonal: Floats) -> None:
    """Factor Dᵀ mass D + Eᵀ diagonal E. Row (node, 0) holds the inverse pivot."""
    value, derivative, slices_of_node, _, band = lines
    width, length = value.shape
    inertia, stiffness = np.empty((width, LANES)), np.empty((width, LANES))
    scaled = np.empty((band + 1, LANES))
    factors = bundles.factors
    for bundle in range(len(bundles.nodes)):
        for lane in range(LANES):
            for n in range(width):
                inertia[n, lane] = mass[bundles.nodes[bundle, lane], n]
                stiffness[n, lane] = diagonal[bundles.nodes[bundle, lane], n]
        for a in range(length):
            row, reach = (bundle * length + a) * (band + 1), min(a, band)
            for back in range(reach, -1, -1):
                other = row - back * (band + 1)
                entry = 0.0 * load(inertia, 0, 0)
                for n in range(slices_of_node[a, 0], slices_of_node[a, 1]):
                    entry += derivative[n, a] * derivative[n, a - back] * load(inertia, n, 0)
                    entry += value[n, a] * value[n, a - back] * load(stiffness, n, 0)
                for further in range(back + 1, reach + 1):
                    entry -= load(scaled, further, 0) * load(factors, other + further - back, 0)
                if back > 0:
                    store(scaled, back, 0, entry)
                    store(factors, row + back, 0, entry * load(factors, other, 0))
                else:
                    store(factors, row, 0, 1.0 / entry)


@kernel
def relax(
    bundles: Bundles,
    backwards: bool,
    lines: Lines,
    rows: Rows,
    right: Floats,
    tested: Floats,
    values: Floats,
    solution: Floats,
    work: tuple[Floats, Floats, Floats],
) -> None:
    """Solve each node's line for `right` + Eᵀ (`tested` − `rows` · `values`).

    The result x goes to `solution`, and E x to `values`. Any of `right`, `tested` and `solution`
    may have no rows. `work` has the shapes (LANES, slices), (slices, LANES), (time nodes, LANES).
    """
    value, _, slices_of_node, nodes_of_slice, band = lines
    begin, end, columns, entries = rows
    by_node, by_slice, line = work
    width, length = value.shape
    nodes, factors = bundles
    for turn in range(len(nodes)):
        bundle = len(nodes) - 1 - turn if backwards else turn
        zero = 0.0 * load(factors, 0, 0)
        for lane in range(LANES):
            node = nodes[bundle, lane]
            for n in range(0, width, LANES):
                total = load(tested, node, n) if len(tested) else zero
                for entry in range(begin[node], end[node]):
                    total -= load(entries, entry, n) * load(values, columns[entry], n)
                store(by_node, lane, n, total)
            if len(right):
                for a in range(length):
                    line[a, lane] = right[node, a]
        for n in range(0, width, LANES):
            transpose(by_node, 0, n, by_slice)

        first = bundle * length * (band + 1)
        for a in range(length):
            total = load(line, a, 0) if len(right) else zero
            for n in range(slices_of_node[a, 0], slices_of_node[a, 1]):
                total += value[n, a] * load(by_slice, n, 0)
            for back in range(min(a, band), 0, -1):
                total -= load(factors, first + a * (band + 1) + back, 0) * load(line, a - back, 0)
            store(line, a, 0, total)
        for a in range(length - 1, -1, -1):
            total = load(line, a, 0) * load(factors, first + a * (band + 1), 0)
            for ahead in range(min(length - 1 - a, band), 0, -1):
                row = first + (a + ahead) * (band + 1) + ahead
                total -= load(factors, row, 0) * load(line, a + ahead, 0)
            store(line, a, 0, total)
        for n in range(width):
            total = zero
            for a in range(nodes_of_slice[n, 0], nodes_of_slice[n, 1]):
                total += value[n, a] * load(line, a, 0)
            store(by_slice, n, 0, total)

        for n in range(0, width, LANES):
            transpose(by_slice, n, 0, by_node)
        for lane in range(LANES):
            node = nodes[bundle, lane]
            for n in range(0, width, LANES):
                store(values, node, n, load(by_node, lane, n))
            if len(solution):
                for a in range(length):
                    solution[node, a] = line[a, lane]


@kernel
def restrict(rows: Rows, values: Floats, transfer: Transfer, target: Floats) -> None:
    """`target` −= `transfer`ᵀ · `rows` · `values`."""
    begin, end, columns, entries = rows
    for node in range(len(begin)):
        if transfer.start[node] == transfer.start[node + 1]:
            continue
        for n in range(0, values.shape[1], LANES):
            total = 0.0 * load(values, node, n)
            for entry in range(begin[node], end[node]):
                total += load(entries, entry, n) * load(values, columns[entry], n)
            for entry in range(transfer.start[node], transfer.start[node + 1]):
                far = transfer.columns[entry]
                store(target, far, n, load(target, far, n) - transfer.entries[entry] * total)


@kernel
def stiffness_product(rows: Rows, values: Floats, target: Floats) -> None:
    """`target` = `rows` · `values`, for rows that sum to zero; their diagonals are not read."""
    begin, end, columns, entries = rows
    for node in range(len(begin)):
        for n in range(0, values.shape[1], LANES):
            centre = load(values, node, n)
            total = 0.0 * centre
            for entry in range(begin[node], end[node]):
                total += load(entries, entry, n) * (load(values, columns[entry], n) - centre)
            store(target, node, n, total)


@kernel
def add_product(transfer: Transfer, source: Floats, target: Floats) -> None:
    """`target` += `transfer` · `source`."""
    for row in range(len(transfer.start) - 1):
        for n in range(0, source.shape[1], LANES):
            total = load(target, row, n)
            for entry in range(transfer.start[row], transfer.start[row + 1]):
                total += transfer.entries[entry] * load(source, transfer.columns[entry], n)
            store(target, row, n, total)


@kernel
def galerkin(fine: Rows, interpolation: Transfer, restriction: Transfer, coarse: Rows) -> None:
    """Add Pᵀ K P to the coarse entries, for all slices."""
    place = np.zeros(len(coarse.begin), np.int64)
    for row in range(len(coarse.begin)):
        for entry in range(coarse.begin[row], coarse.end[row]):
            place[coarse.columns[entry]] = entry
        for down in range(restriction.start[row], restriction.start[row + 1]):
            node = restriction.columns[down]
            for entry in range(fine.begin[node], fine.end[node]):
                far = fine.columns[entry]
                for up in range(interpolation.start[far], interpolation.start[far + 1]):
                    target = place[interpolation.columns[up]]
                    weight = restriction.entries[down] * interpolation.entries[up]
                    for n in range(0, fine.entries.shape[1], LANES):
                        term = weight * load(fine.entries, entry, n)
                        store(coarse.entries, target, n, load(coarse.entries, target, n) + term)


@kernel
def balance_rows(rows: Rows) -> None:
    """Set each row's last entry, its diagonal, so that the row sums to zero."""
    for node in range(len(rows.begin)):
        last = rows.end[node] - 1
        for n in range(0, rows.entries.shape[1], LANES):
            total = 0.0 * load(rows.entries, last, n)
            for entry in range(rows.begin[node], last):
                total -= load(rows.entries, entry, n)
            store(rows.entries, last, n, total)


@kernel
def copy_rows(rows: Integers, source: Floats, target: Floats) -> None:
    """Copy some rows; those beyond the end of `source` become zero."""
    for row in rows:
        for n in range(target.shape[1]):
            target[row, n] = source[row, n] if row < len(source) else 0.0
