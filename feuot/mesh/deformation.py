"""The volumes of cells whose nodes have moved, compiled: tracing needs them for every time."""

from math import sqrt

import numpy as np

from feuot.mesh.cell_maps import cross, dot, plus, row
from feuot.runtime.arrays import Floats, Integers
from feuot.runtime.jit import kernel


@kernel
def jacobian_determinants(nodes: Integers, points: Floats, slopes: Floats, flat: bool) -> Floats:
    """The Jacobian determinant of each cell's map at some reference points.

    Args:
        nodes: The nodes of each cell.
        points: Their coordinates, shape (nodes, 3).
        slopes: The derivatives of the basis, shape (dimension, reference points, nodes of a cell).
        flat: Whether the cells have the dimension of their space, so that the result has a sign.
    """
    dimension, result = len(slopes), np.empty((len(nodes), slopes.shape[1]))
    straight = nodes.shape[1] == dimension + 1 > 2
    for cell in range(len(nodes)):
        origin = row(points, np.uint32(nodes[cell, 0]))
        for at in range(slopes.shape[1]):
            a = b = c = (0.0, 0.0, 0.0)
            if straight:
                a = plus(row(points, np.uint32(nodes[cell, 1])), -1.0, origin)
                b = plus(row(points, np.uint32(nodes[cell, 2])), -1.0, origin)
                c = plus(row(points, np.uint32(nodes[cell, dimension])), -1.0, origin)
            for k in range(1, 0 if straight else nodes.shape[1]):
                offset = plus(row(points, nodes[cell, k]), -1.0, origin)
                a = plus(a, slopes[0, at, k], offset)
                if dimension > 1:
                    b = plus(b, slopes[1, at, k], offset)
                if dimension > 2:
                    c = plus(c, slopes[2, at, k], offset)
            normal = a if dimension == 1 else cross(a, b)
            if dimension == 3:
                result[cell, at] = dot(normal, c)
            elif flat:
                result[cell, at] = normal[0] if dimension == 1 else normal[2]
            else:
                result[cell, at] = sqrt(dot(normal, normal))
    return result
