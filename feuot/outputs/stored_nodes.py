"""The nodes of a space, as results and checkpoints store them."""

from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from feuot.discretization.space import NodalSpace
from feuot.outputs import archive


def slabs(space: NodalSpace) -> dict[str, NDArray[Any]]:
    """By the names of their datasets. Collective."""
    return {
        "nodes/points": space.layout.slab(space.points[:, : space.mesh.geometry.dim]),
        "nodes/cells": space.cell_layout.slab(space.cell_rows),
    }


def are_those_of(file: archive.Reader, space: NodalSpace) -> bool:
    """Collective."""
    layouts, slack = (space.layout, space.cell_layout), 1e-10 * np.ptp(space.box, axis=0).max()
    for (name, own), layout, limit in zip(slabs(space).items(), layouts, (slack, 0), strict=True):
        if file.shape(name) != (layout.size, own.shape[1]):
            return False
        miss = np.abs(file.slab(name, layout.own) - own).max(initial=0)
        if space.comm.allreduce(miss, MPI.MAX) > limit:
            return False
    return True
