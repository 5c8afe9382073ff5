"""The cost of classical transport round the hole of `meshes/obstacle.msh`, without feuot.

Both bumps are symmetric about y = 0, so each half moves on its own side of the hole. The hole is a
convex polygon. The shortest way between two points is the upper side of the convex hull of those
and the polygon's corners between them.
"""

import meshio
import numpy as np
from scipy import optimize, sparse

from tests.support import ROOT

MESH = ROOT / "meshes" / "obstacle.msh"
BUMPS = "exp(-60*((x + 0.65)^2 + y^2))", "exp(-60*((x - 0.65)^2 + y^2))"
COST = 1.92586
"""`cost` at h = 0.04 and 0.025, extrapolated. The finer one takes minutes."""


def _cross(a, b):
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def _way_over(corners, starts, ends):
    """The lengths of the shortest ways from points on the left to points on the right."""
    along = np.append(0, np.cumsum(np.hypot(*np.diff(corners, axis=0).T)))
    to_first, to_last = corners - starts[:, None], corners - ends[:, None]
    first = np.arctan2(to_first[..., 1], to_first[..., 0]).argmax(axis=1)
    last = np.arctan2(to_last[..., 1], -to_last[..., 0]).argmax(axis=1)
    before = np.hypot(*(corners[first] - starts).T) - along[first]
    after = np.hypot(*(corners[last] - ends).T) + along[last]
    straight = ends - starts[:, None]
    blocked = _cross(straight, (corners[first] - starts)[:, None]) > 0
    blocked &= first[:, None] <= last
    return np.where(blocked, before[:, None] + after, np.hypot(*straight.T).T)


def cost(h):
    """For bumps of mass 1, from point masses in boxes of side h; the error falls like h²."""
    points = meshio.read(MESH).points[:, :2]
    corners = points[(np.hypot(*points.T) < 0.301) & (points[:, 1] > -1e-9)]
    corners = corners[np.argsort(corners[:, 0])]
    fine = np.stack(np.mgrid[-1 + h / 16 : 0 : h / 8, h / 16 : 0.6 : h / 8], axis=-1).reshape(-1, 2)
    density = np.exp(-60 * ((fine - [-0.65, 0]) ** 2).sum(axis=1)) * (np.hypot(*fine.T) > 0.3)
    box = np.unique(fine // h, axis=0, return_inverse=True)[1]
    masses, *moments = (np.bincount(box, density * each) for each in (1, *fine.T))
    kept = masses > 1e-5 * masses.max()
    starts, masses = np.transpose(moments)[kept] / masses[kept, None], masses[kept]
    squares = _way_over(corners, starts, starts * [-1, 1]) ** 2
    same, ones = sparse.eye_array(len(masses)), np.ones((1, len(masses)))
    margins = sparse.vstack([sparse.kron(same, ones), sparse.kron(ones, same)])
    least = optimize.linprog(squares.ravel(), A_eq=margins, b_eq=np.tile(masses, 2))
    return least.fun / masses.sum()
