"""Matching two clouds of equal mass that nearly coincide, by recursive bisection.

One cloud is cut across its widest axis, and the other so that the same share of its mass lies on
each side; the piece on that cut is split. The halves are matched in turn, until one is a single
piece. Any result is a coupling of the two clouds; a poor one only costs more.
"""

from itertools import combinations

import numpy as np

from feuot.runtime.arrays import Floats, Integers, Reals
from feuot.runtime.jit import helper, kernel

NUMBER = 3
"""The column that holds a piece's number, after its three coordinates."""

DEEPEST = 4096

BINS = 60
"""The parts of the band in which a gap is looked for, as the bits of one integer."""


@helper
def _partition(
    rows: Reals, masses: Floats, begin: int, end: int, axis: int, pivot: float
) -> tuple[int, float, float]:
    """Move the pieces below the `pivot` to the front. Returns their end, and both sides' masses."""
    front, below, above = begin, 0.0, 0.0
    for i in range(np.uint64(begin), np.uint64(end)):
        goes, mass, j = rows[i, axis] < pivot, masses[i], np.uint64(front)
        for column in range(4):
            rows[i, column], rows[j, column] = rows[j, column], rows[i, column]
        masses[i], masses[j] = masses[j], mass
        front, below, above = front + goes, below + mass * goes, above + mass * (1 - goes)
    return front, below, above


@helper
def _select(
    rows: Reals, masses: Floats, span: tuple[int, int], axis: int, pivot: float, share: float
) -> tuple[int, float]:
    """Order the pieces of a `span` so far that this `share` of their mass comes first.

    Returns:
        The piece on the cut, and the part of its mass that lies before the cut.
    """
    (begin, end), wanted = span, -1.0
    while end - begin > 1:
        middle, below, above = _partition(rows, masses, begin, end, axis, pivot)
        if wanted < 0.0:
            wanted = share * (below + above)
        elif middle in (begin, end):  # their coordinates are equal
            break
        if wanted < below or middle == end:
            end, held = middle, below
        else:
            begin, wanted, held = middle, wanted - below, above
        low = high = rows[begin, axis]
        for i in range(begin, end, 1 + (end - begin) // 64):
            low, high = min(low, rows[i, axis]), max(high, rows[i, axis])
        pivot = low + (high - low) * (0.1 + 0.8 * min(wanted / (held + 1e-300), 1.0))
    wanted = share * masses[begin] if wanted < 0.0 else wanted
    while begin + 1 < end and wanted >= masses[begin]:
        begin, wanted = begin + 1, wanted - masses[begin]
    return begin, min(wanted, masses[begin])


@helper
def _gap_near(rows: Reals, begin: int, end: int, axis: int, mean: float, width: float) -> float:
    """The middle of the widest gap between the pieces in a band round their mean, or that mean.

    A cut through two islands at once would ship mass from the one to the other.
    """
    start, step, held = mean - width / 2, width / BINS + 1e-30, 0
    for i in range(begin, end, 1 + (end - begin) // 4096):
        held |= 1 << int(min(max((rows[i, axis] - start) / step + 1.0, 0.0), BINS + 1.0))
    pivot, longest, run = mean, 1, 0
    for k in range(1, BINS + 1):
        run = 0 if held >> k & 1 else run + 1
        if run > longest:
            pivot, longest = start + (k - run / 2) * step, run
    return pivot


@helper
def _widest(rows: Reals, begin: int, end: int) -> tuple[int, float]:
    """The axis along which some pieces spread most, and where to cut it: near their mean."""
    best, spread, pivot, count, stride = 0, -1.0, 0.0, 1, 1 + (end - begin) // 256
    for axis in range(3):
        origin, count, first, second = rows[begin, axis], 0, 0.0, 0.0
        for i in range(begin, end, stride):
            offset = rows[i, axis] - origin
            count, first, second = count + 1, first + offset, second + offset * offset
        if second - first * first / count > spread:
            best, spread, pivot = axis, second - first * first / count, origin + first / count
    if end - begin < BINS:
        return best, pivot
    return best, _gap_near(rows, begin, end, best, pivot, (max(spread, 0.0) / count) ** 0.5)


@kernel
def _match(rows: Reals, masses: Floats, count: int, pairs: Integers, shipped: Floats) -> int:
    """Match the first `count` pieces with the others. Returns the number of parcels.

    A split piece ends the left half, and once that is matched, its rest begins the right half.

    Args:
        rows: Each piece's coordinates and number; they are reordered.
        masses: Their masses; they are used up.
        count: The size of the first cloud.
        pairs: Receives the numbers of each parcel's two pieces.
        shipped: Receives each parcel's mass.
    """
    spans, rests = np.zeros((DEEPEST, 5), np.int64), np.zeros((DEEPEST, 5))
    a, a_end, b, b_end, depth, parcels = 0, count, count, len(rows), 0, 0
    while True:
        if a_end - a < b_end - b:
            a, a_end, b, b_end = b, b_end, a, a_end
        if b_end - b > 1:
            axis, pivot = _widest(rows, a, a_end)
            middle, below, above = _partition(rows, masses, a, a_end, axis, pivot)
            if middle in (a, a_end) or depth > DEEPEST - 64:  # cut them in any order
                middle = (a + a_end) // 2
                below, above = masses[a:middle].sum(), masses[middle:a_end].sum()
            share = below / (below + above + 1e-300)
            cut, part = _select(rows, masses, (b, b_end), axis, pivot, share)
            spans[depth, 0], spans[depth, 1], spans[depth, 2] = middle, a_end, cut
            spans[depth, 3], rests[depth, 4] = b_end, masses[cut] - part
            for column in range(4):
                rests[depth, column] = rows[cut, column]
            masses[cut], a_end, b_end, depth = part, middle, cut + 1, depth + 1
            continue
        for i in range(a, a_end):
            first, second = int(rows[i, NUMBER]), int(rows[b, NUMBER])
            pairs[parcels, 0], pairs[parcels, 1] = min(first, second), max(first, second) - count
            shipped[parcels], parcels = masses[i], parcels + (masses[i] > 0.0)
        if depth == 0:
            return parcels
        depth -= 1
        a, a_end, b, b_end = spans[depth, 0], spans[depth, 1], spans[depth, 2], spans[depth, 3]
        masses[b] = rests[depth, 4]
        for column in range(4):
            rows[b, column] = rests[depth, column]


MOST_PIECES = 2**24
"""Of both clouds together; single precision holds no larger number exactly."""


def _askew(dimension: int) -> Floats:
    """A rotation by golden angles. Cuts along the rows of a grid would cost half as much again."""
    turns, (cos, sin) = np.eye(dimension), np.array([2, 5**0.5 - 1]) / (10 - 2 * 5**0.5) ** 0.5
    for plane in combinations(range(dimension), 2):
        turns[:, plane] = turns[:, plane] @ [[cos, -sin], [sin, cos]]
    return turns


def match(first: tuple[Floats, Floats], second: tuple[Floats, Floats]) -> tuple[Integers, Floats]:
    """A coupling of two clouds of equal mass, each given by its points and their masses.

    Returns:
        For each parcel, the numbers of its two points, shape (parcels, 2); and its mass.
    """
    masses, d = np.concatenate([first[1], second[1]]), first[0].shape[1]
    if not (len(first[1]) and len(second[1])):
        return np.zeros((0, 2), np.int32), np.zeros(0)
    rows, origin = np.zeros((len(masses), 4), np.float32), first[0][0]
    rows[:, :d] = (np.concatenate([first[0], second[0]]) - origin) @ _askew(d)
    rows[:, NUMBER] = np.arange(len(rows))
    pairs, shipped = np.empty((len(rows), 2), np.int32), np.empty(len(rows))
    count = _match(rows, masses, len(first[1]), pairs, shipped)
    return pairs[:count], shipped[:count]
