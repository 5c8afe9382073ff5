"""The nodes of a space, as results and checkpoints store them."""

from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from feuot.fem.space import NodalSpace
from feuot.io import archive


def local_ranges(space: NodalSpace) -> dict[str, NDArray[Any]]:
    """By the names of their datasets. Collective."""
    return {
        "nodes/points": space.node_order.local_range(space.points[:, : space.mesh.geometry.dim]),
        "nodes/cells": space.cell_order.local_range(space.cell_rows),
    }


def are_those_of(file: archive.Reader, space: NodalSpace) -> bool:
    """Collective."""
    layouts, slack = (space.node_order, space.cell_order), 1e-10 * np.ptp(space.box, axis=0).max()
    for (name, own), order, limit in zip(
        local_ranges(space).items(), layouts, (slack, 0), strict=True
    ):
        if file.shape(name) != (order.size, own.shape[1]):
            return False
        miss = np.abs(file.local_range(name, order.own) - own).max(initial=0)
        if space.comm.allreduce(miss, MPI.MAX) > limit:
            return False
    return True
