"""Finding the narrow peaks of a formula, which a quadrature may step over without a trace.

Interval arithmetic bounds the formula over a box. Where that bound is far above the values at the
box's corners and centre, the box is halved, until those values show the peak or too little mass can
hide there. So the search does not depend on any mesh, nor on how narrow a peak is.
"""

from functools import lru_cache
from itertools import product

import numpy as np

from feuot.data.formulas import Formula, parse_formula
from feuot.fem.peak_sites import Peaks
from feuot.runtime.arrays import Floats, pad_to_3d

FIRST_BOXES = {1: 256, 2: 32, 3: 10}
"""Along each axis, by dimension. A peak is narrow if it is narrower than one of those boxes."""

NEGLIGIBLE = 1e-7
"""A box or a peak that can hold no more than this share of the mass is passed over."""

MOST_BOXES, MOST_HALVINGS = 2**12, 30
"""Only the boxes that can hide most mass are halved, and only so often."""


def _values(formula: Formula, points: Floats, box: Floats) -> Floats:
    """The formula at points of shape (..., d), which are kept in the box; 0 where it is NaN."""
    values = formula(pad_to_3d(points.clip(*box)).reshape(-1, 3).T).reshape(points.shape[:-1])
    return np.where((values > 0) & (values < np.inf), values, 0.0)


def _highest_points(formula: Formula, box: Floats) -> tuple[Floats, float]:
    """The highest sample in each box whose bound the samples come near; and about the mass."""
    d, found, mass = box.shape[1], [], 0.0
    corners = np.array(list(product((0.0, 1.0), repeat=d)))
    # Off the round numbers, on which people's formulas have their poles.
    probes, sides = (
        np.vstack([corners, [0.5] * d]) * 0.998 + 0.0013,
        np.ptp(box, axis=0) / FIRST_BOXES[d],
    )
    lows = box[0] + sides * np.indices([FIRST_BOXES[d]] * d).reshape(d, -1).T
    for _ in range(MOST_HALVINGS):
        points = lows[:, None] + probes * sides
        values = _values(formula, points, box)
        high, mass = (
            values.max(axis=1),
            mass or float(np.median(values, axis=1).sum() * sides.prod()),
        )
        excess = formula.upper_bound(pad_to_3d(lows).T, pad_to_3d(lows + sides).T) - high
        hiding = (excess > high) & (excess * sides.prod() > NEGLIGIBLE * mass)
        found.append(points[np.arange(len(lows)), values.argmax(axis=1)][~hiding & (high > 0)])
        halved = np.flatnonzero(hiding)[np.argsort(-excess[hiding], kind="stable")[:MOST_BOXES]]
        if len(halved) == 0:
            break
        sides = sides / 2
        lows = (lows[halved, None] + corners * sides).reshape(-1, d)
    return np.concatenate(found), mass


@lru_cache(maxsize=64)
def _search(text: str, corners: tuple[tuple[float, ...], ...]) -> Peaks:
    formula, box = parse_formula(text), np.array(corners)
    (points, mass), d = _highest_points(formula, box), box.shape[1]
    heights, widths = _values(formula, points, box), np.full(len(points), np.inf)
    rows, radius = np.arange(len(points)), np.ptp(box, axis=0).max() / FIRST_BOXES[d]
    for _ in range(MOST_HALVINGS):
        around = _values(
            formula, points[rows, None, None] + radius * np.array([np.eye(d), -np.eye(d)]), box
        )
        rows = rows[around.max(axis=1).min(axis=1) < heights[rows] / 2]
        widths[rows], radius = radius, radius / 2
        if len(rows) == 0:
            break
    kept = (widths < np.inf) & (heights * (2 * widths) ** d > NEGLIGIBLE * mass)
    return Peaks(points[kept], widths[kept], heights[kept])


def narrow_peaks(text: str, box: Floats) -> Peaks:
    """The narrow peaks and ridges of a formula between two corners. Not collective."""
    return _search(text, tuple(map(tuple, box.tolist())))
