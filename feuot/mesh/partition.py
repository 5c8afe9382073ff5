"""Sharing points out by recursive coordinate bisection, and ordering each rank's own.

It is quick, repeatable, and copes with more parts than points.
"""

import numpy as np
from mpi4py import MPI

from feuot.runtime.arrays import Floats, Integers
from feuot.runtime.ranks import Comm, total

DIGITS, BASE = 3, 256
"""A cut is found digit by digit, each from one histogram."""


def _sort_keys(comm: Comm, points: Floats, groups: Integers, count: int) -> Integers:
    """Along its group's longest side, with the other axes breaking ties; below BASE^DIGITS."""
    box = np.full((2, points.shape[1], count), -np.inf)
    for axis, x in enumerate(points.T):
        np.maximum.at(box[0, axis], groups, -x)
        np.maximum.at(box[1, axis], groups, x)
    comm.Allreduce(MPI.IN_PLACE, box, MPI.MAX)
    sides = np.maximum(box[0] + box[1], 1e-300)
    longest = np.argsort(-(sides / sides.max(axis=0)).round(6), axis=0, kind="stable")
    factors = 0.99 * BASE**DIGITS * 3e-3 ** np.argsort(longest, axis=0) / sides
    coordinates = sum((x + box[0, a, groups]) * factors[a, groups] for a, x in enumerate(points.T))
    return np.asarray(coordinates).astype(np.int64)


def z_order(points: Floats) -> Integers:
    """An order in which points that follow each other lie close together."""
    if len(points) == 0:
        return np.zeros(0, np.int64)
    offsets, bits = [x - x.min() for x in points.T], np.arange(10)
    scale = (2**20 - 1) / (max(x.max() for x in offsets) or 1.0)
    spread = ((np.arange(1024)[:, None] >> bits & 1) << 3 * bits).sum(axis=1)
    codes = np.zeros(len(points), np.int64)
    for axis, x in enumerate(offsets):
        high, low = np.divmod((x * scale).astype(np.int64), 1024)
        codes |= (spread[high] << 30 | spread[low]) << axis
    return np.argsort(codes, kind="stable")


def bisect(comm: Comm, points: Floats, parts: int) -> Integers:
    """Each point's part. Collective."""
    groups, spans = np.zeros(len(points), np.int64), np.array([parts])
    while spans.max() > 1:
        count, coordinates = len(spans), _sort_keys(comm, points, groups, len(spans))
        wanted = np.ceil(total(comm, np.bincount(groups, minlength=count)) * (spans // 2) / spans)
        cuts, near = np.zeros(count, np.int64), np.arange(len(points))
        for unit in BASE ** np.arange(DIGITS)[::-1]:
            own, digits = groups[near], coordinates[near] // unit % BASE
            counts = total(comm, np.bincount(own * BASE + digits, minlength=count * BASE))
            below = np.cumsum(counts.reshape(count, BASE), axis=1)
            digit = np.minimum((below <= wanted[:, None]).sum(axis=1), BASE - 1)
            wanted -= np.where(digit > 0, below[np.arange(count), digit - 1], 0)
            cuts, near = cuts + digit * unit, near[digits == digit[own]]
        halves = np.column_stack([spans // 2, spans - spans // 2]).ravel()
        upper = (coordinates >= cuts[groups]) | (spans[groups] == 1)
        groups, spans = (np.cumsum(halves > 0) - 1)[2 * groups + upper], halves[halves > 0]
    return groups
