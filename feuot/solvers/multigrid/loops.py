"""The loops of the multigrid cycle.

Work in space is vectorized over the slices. Work along time lines is vectorized over a *bundle*
of `LANES` nodes that are not neighbours, between two transpositions.

The cycle is limited by memory traffic, so it works in single precision. Only the factorization of
the lines needs double: their nearly constant mode feels the rounding of the matrix at first order,
but that of the factors at second.
"""

from typing import NamedTuple

import numpy as np

from feuot.runtime.arrays import LANES, Floats, Integers, Mask, Reals
from feuot.runtime.jit import inlined, kernel
from feuot.runtime.lanes import doubled, load, prefetch, store, transpose


class Rows(NamedTuple):
    """Part of each row of a sparse matrix that has a value for each slice in each entry."""

    begin: Integers
    end: Integers
    columns: Integers
    entries: Reals


class Transfer(NamedTuple):
    """A sparse matrix in compressed rows."""

    start: Integers
    columns: Integers
    entries: Reals


class Lines(NamedTuple):
    """The time matrices E and D, their non-zero ranges, and the shape of a line's factors.

    Row a of L starts in column `first[a]`; its entries and then the inverse pivot are stored from
    `start[a]` on.
    """

    value: Floats
    derivative: Floats
    rounded: Reals
    slices_of_node: Integers
    nodes_of_slice: Integers
    first: Integers
    start: Integers


class Bundles(NamedTuple):
    """Nodes, shape (bundles, LANES), and the LDLᵀ factors of their time lines."""

    nodes: Integers
    factors: Reals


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


@inlined
def _across(nodes: Integers, bundle: int, field: Reals, by_node: Floats, by_slice: Floats) -> None:
    """Gather a field at the nodes of one bundle, and transpose it into `by_slice`."""
    for n in range(0, field.shape[1], LANES):
        for lane in range(LANES):
            store(by_node, lane, n, load(field, nodes[bundle, lane], n))
        transpose(by_node, 0, n, by_slice)


@kernel
def factor_lines(
    bundles: Bundles, lines: Lines, mass: Reals, diagonal: Reals, pins: tuple[Reals, Floats]
) -> None:
    """Factor each node's time line, Dᵀ mass D + Eᵀ diagonal E + pins, as LDLᵀ.

    Args:
        bundles: The nodes, and the storage of their factors.
        lines: The time matrices.
        mass: τ w r_t, by node and slice.
        diagonal: The diagonal of τ K, and any reaction term at the slices.
        pins: A further diagonal term, as a factor by node and one by time node.
    """
    value, derivative, _, slices_of_node, _, first, start = lines
    width, length = value.shape
    inertia, stiffness = np.empty((width, LANES)), np.empty((width, LANES))
    by_node, scaled = np.empty((LANES, width)), np.empty((length, LANES))
    exact, pinned = np.empty((start[length], LANES)), np.zeros((1, LANES))
    for bundle in range(len(bundles.nodes)):
        _across(bundles.nodes, bundle, mass, by_node, inertia)
        _across(bundles.nodes, bundle, diagonal, by_node, stiffness)
        for lane in range(LANES if pins[1][0] else 0):
            pinned[0, lane] = pins[0][bundles.nodes[bundle, lane], 0]
        for a in range(length):
            for b in range(first[a], a + 1):
                entry = (pins[1][a] if a == b else 0.0) * load(pinned, 0, 0)
                for n in range(slices_of_node[a, 0], slices_of_node[b, 1]):
                    entry += derivative[n, a] * derivative[n, b] * load(inertia, n, 0)
                    entry += value[n, a] * value[n, b] * load(stiffness, n, 0)
                for c in range(first[a], b):
                    entry -= load(scaled, c, 0) * load(exact, start[b] + c - first[b], 0)
                store(scaled, b, 0, entry)
                entry = entry * load(exact, start[b + 1] - 1, 0) if b < a else 1.0 / entry
                row = start[a] + b - first[a]
                store(exact, row, 0, entry)
                store(bundles.factors, bundle * len(exact) + row, 0, entry)


@kernel
def relax(
    bundles: Bundles,
    backwards: bool,
    lines: Lines,
    rows: Rows,
    tested: Reals,
    values: Reals,
    ends: tuple[Floats, float, Floats, float],
    work: tuple[Reals, Reals, Reals],
) -> None:
    """One Gauss-Seidel sweep: solve each node's line for s right + Eᵀ (tested − rows · values).

    Args:
        bundles: The nodes, and the factors of their lines.
        backwards: Whether the bundles are taken in reverse.
        lines: The time matrices.
        rows: The couplings to the neighbours that the sweep reads.
        tested: The right side at the slices; it may have no rows.
        values: E x for the correction x; updated in place.
        ends: (right, s, solution, t). The solution receives t x. Either array may have no rows.
        work: Work space, of the shapes (LANES, slices), (slices, LANES) and (time nodes, LANES).
    """
    _, _, value, slices_of_node, nodes_of_slice, first, start = lines
    begin, end, columns, entries = rows
    right, shrink, solution, grow = ends
    by_node, by_slice, line = work
    width, length = value.shape
    nodes, factors = bundles
    whole = min(length - length % LANES, width)
    for turn in range(len(nodes)):
        bundle = len(nodes) - 1 - turn if backwards else turn
        coming = max(bundle - 1, 0) if backwards else min(bundle + 1, len(nodes) - 1)
        here, ahead = bundle * start[length], coming * start[length]
        zero = 0.0 * load(factors, here, 0)
        if len(right):
            for a in range(0, whole, LANES):
                for lane in range(LANES):
                    store(by_node, lane, a, shrink * load(right, nodes[bundle, lane], a))
                transpose(by_node, 0, a, line)
            for a in range(np.uint64(whole), np.uint64(length)):
                for lane in range(LANES):
                    line[a, lane] = shrink * right[nodes[bundle, lane], a]
        for lane in range(LANES):
            node = nodes[bundle, lane]
            for n in range(0, width, LANES):
                total = load(tested, node, n) if len(tested) else zero
                for entry in range(begin[node], end[node]):
                    total -= load(entries, entry, n) * load(values, columns[entry], n)
                store(by_node, lane, n, total)
        for n in range(0, width, LANES):
            transpose(by_node, 0, n, by_slice)

        for a in range(length):
            total = load(line, a, 0) if len(right) else zero
            for n in range(slices_of_node[a, 0], slices_of_node[a, 1]):
                total += value[n, a] * load(by_slice, n, 0)
            row = start[a] - first[a]
            for b in range(first[a], a):
                total -= load(factors, here + row + b, 0) * load(line, b, 0)
                prefetch(factors, ahead + row + b, 0)
            prefetch(factors, ahead + row + a, 0)
            store(line, a, 0, total)
        for a in range(length):
            store(line, a, 0, load(line, a, 0) * load(factors, here + start[a + 1] - 1, 0))
        for a in range(length - 1, 0, -1):
            total, row = load(line, a, 0), here + start[a] - first[a]
            for b in range(a - 1, first[a] - 1, -1):
                store(line, b, 0, load(line, b, 0) - load(factors, row + b, 0) * total)
        for n in range(width):
            total = zero
            for a in range(nodes_of_slice[n, 0], nodes_of_slice[n, 1]):
                total += value[n, a] * load(line, a, 0)
            store(by_slice, n, 0, total)
            node, column = nodes[coming, n % LANES], n - n % LANES
            for entry in range(begin[node], end[node]):
                prefetch(entries, entry, column)
            if len(right):
                prefetch(right, node, column)
            if len(solution):
                prefetch(solution, node, column)
            prefetch(values, node, column)

        for n in range(0, width, LANES):
            transpose(by_slice, n, 0, by_node)
            for lane in range(LANES):
                store(values, nodes[bundle, lane], n, load(by_node, lane, n))
        if len(solution):
            for a in range(0, whole, LANES):
                transpose(line, a, 0, by_node)
                for lane in range(LANES):
                    store(solution, nodes[bundle, lane], a, grow * doubled(load(by_node, lane, a)))
            for a in range(np.uint64(whole), np.uint64(length)):
                for lane in range(LANES):
                    solution[nodes[bundle, lane], a] = grow * line[a, lane]


@kernel
def restrict(rows: Rows, values: Reals, transfer: Transfer, target: Reals) -> None:
    """Subtract `transfer`ᵀ · `rows` · `values` from `target`."""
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
def assemble(
    terms: Transfer, sources: Integers, penalties: Floats, weights: Floats, rows: Rows
) -> None:
    """Set the entries off the diagonal to `terms` · `penalties`, and let the rows sum to zero.

    Args:
        terms: A row for each entry.
        sources: Which row that is.
        penalties: r_x, by node and slice.
        weights: A further factor for each slice.
        rows: The result.
    """
    for node in range(len(rows.begin)):
        last = rows.end[node] - np.uint64(1)
        for n in range(0, penalties.shape[1], LANES):
            weight = load(weights, 0, n)
            diagonal = 0.0 * weight
            for entry in range(rows.begin[node], last):
                total, source = 0.0 * weight, sources[entry]
                for term in range(terms.start[source], terms.start[source + np.uint64(1)]):
                    total += terms.entries[term] * load(penalties, terms.columns[term], n)
                store(rows.entries, entry, n, weight * total)
                diagonal -= total
            store(rows.entries, last, n, weight * diagonal)


@kernel
def weigh(penalties: Floats, shift: Floats, weights: tuple[Floats, Floats], target: Reals) -> None:
    """Set `target` to `penalties` + `shift`, times the `weights` of the nodes and the slices."""
    for node in range(len(penalties)):
        for n in range(0, penalties.shape[1], LANES):
            total = (load(penalties, node, n) + load(shift, 0, n)) * load(weights[1], 0, n)
            store(target, node, n, weights[0][node] * total)


@kernel
def stiffness_product(rows: Rows, values: Floats, target: Floats) -> None:
    """Set `target` to `rows` · `values`, for rows that sum to zero; diagonals are not read."""
    begin, end, columns, entries = rows
    for node in range(len(begin)):
        for n in range(0, values.shape[1], LANES):
            centre = load(values, node, n)
            total = 0.0 * centre
            for entry in range(begin[node], end[node]):
                total += load(entries, entry, n) * (load(values, columns[entry], n) - centre)
            store(target, node, n, total)


@kernel
def add_product(transfer: Transfer, source: Reals, target: Reals) -> None:
    """Add `transfer` · `source` to `target`."""
    for row in range(len(transfer.start) - 1):
        for n in range(0, source.shape[1], LANES):
            total = load(target, row, n)
            for entry in range(transfer.start[row], transfer.start[row + 1]):
                total += transfer.entries[entry] * load(source, transfer.columns[entry], n)
            store(target, row, n, total)


@kernel
def galerkin(fine: Rows, interpolation: Transfer, restriction: Transfer, coarse: Rows) -> None:
    """Set the coarse entries to (Pᵀ K) P, row by row, for all slices; rows sum to zero."""
    width, longest = fine.entries.shape[1], 0
    for row in range(len(coarse.begin)):
        length = np.int64(0)
        for down in range(restriction.start[row], restriction.start[row + 1]):
            node = restriction.columns[down]
            length += np.int64(fine.end[node] - fine.begin[node])
        longest = max(longest, min(int(length), len(fine.begin)))
    # One row of Pᵀ K: its entries, their columns, and where each column is among them.
    half, reached = np.zeros((longest, width), fine.entries.dtype), np.zeros(longest, np.int64)
    slot, place = np.full(len(fine.begin), -1, np.int64), np.zeros(len(coarse.begin), np.int64)
    for row in range(len(coarse.begin)):
        count = 0
        for down in range(restriction.start[row], restriction.start[row + 1]):
            node, weight = restriction.columns[down], restriction.entries[down]
            for entry in range(fine.begin[node], fine.end[node]):
                far = fine.columns[entry]
                if slot[far] < 0:
                    slot[far], reached[count], count = count, far, count + 1
                at = slot[far]
                for n in range(0, width, LANES):
                    store(half, at, n, load(half, at, n) + weight * load(fine.entries, entry, n))
        for entry in range(coarse.begin[row], coarse.end[row]):
            place[coarse.columns[entry]] = entry
            for n in range(0, width, LANES):
                store(coarse.entries, entry, n, 0.0)
        for at in range(count):
            column = reached[at]
            for up in range(interpolation.start[column], interpolation.start[column + 1]):
                target, weight = place[interpolation.columns[up]], interpolation.entries[up]
                for n in range(0, width, LANES):
                    term = weight * load(half, at, n)
                    store(coarse.entries, target, n, load(coarse.entries, target, n) + term)
            slot[column] = -1
            for n in range(0, width, LANES):
                store(half, at, n, 0.0)
        last = coarse.end[row] - np.uint64(1)
        for n in range(0, fine.entries.shape[1], LANES):
            total = 0.0 * load(coarse.entries, last, n)
            for entry in range(coarse.begin[row], last):
                total -= load(coarse.entries, entry, n)
            store(coarse.entries, last, n, total)


@kernel
def copy_rows(rows: Integers, source: Reals, target: Reals) -> None:
    """Copy some rows; those beyond the end of `source` become zero."""
    for row in rows:
        for n in range(target.shape[1]):
            target[row, n] = source[row, n] if row < len(source) else 0.0
