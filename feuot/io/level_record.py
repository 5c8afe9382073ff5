"""What a checkpoint holds beyond the solver's state, if adaptive refinement wrote it.

Files store it under the key `climb`.
"""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from feuot.adapt.levels import RefinementLevel
from feuot.io import archive
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.runtime.ranks import Comm
from feuot.settings import MODEL, Goal, Settings


class LevelRecord(NamedTuple):
    """A level of adaptive refinement, and what led to it.

    Attributes:
        level: Its settings and its mesh.
        fingerprint: Moments of the domain and the densities on the first level.
        before: The cost and the estimated error of each coarser level.
    """

    level: RefinementLevel
    fingerprint: list[float]
    before: list[tuple[float, float]]


def write(file: archive.Writer, record: LevelRecord) -> None:
    """Add the record to a checkpoint that is being written. Collective."""
    cells = record.level.cells
    shape = cells and {"cell": cells.cell, "order": cells.order, "variant": cells.variant}
    history = {"fingerprint": record.fingerprint, "before": record.before}
    file.attributes({"climb": {"h": record.level.h, "mesh": shape, **history}})
    if cells is not None:
        file.local_ranges(
            {"climb/points": cells.points, "climb/cells": cells.cells.astype(np.int64)}
        )


def require_same(
    path: Path, stored: Settings, marks: list[float] | None, own: LevelRecord, goal: Goal
) -> None:
    """Refuse a file of another refinement, or of a solve at one resolution.

    Args:
        path: The file.
        stored: Its settings.
        marks: Its fingerprint, if it has one.
        own: The first level of the refinement that wants to go on from it.
        goal: What that refinement asks for.
    """
    names = (*MODEL, "method", "normalize", "time_degree", *goal.fixed & {"degree", "steps"})
    changed = [name for name in names if getattr(stored, name) != getattr(own.level.settings, name)]
    if marks is None:
        raise archive.another_problem(path, "it was solved without an accuracy")
    if changed:
        raise archive.another_problem(path, f"{changed[0]} was {getattr(stored, changed[0])}")
    if len(marks) != len(own.fingerprint) or not np.allclose(marks, own.fingerprint, 1e-9, 0):
        raise archive.another_problem(
            path, "the mesh, a density, the metric or a fixed option differs"
        )


def read(path: Path, comm: Comm, own: LevelRecord, goal: Goal) -> LevelRecord:
    """The record of a checkpoint; refuses one of another refinement than `own`. Collective."""
    with archive.read(path, comm, archive.CHECKPOINT) as file:
        stored = Settings(**file.record("settings"))
        record = file.record("climb", {})
        require_same(path, stored, record.get("fingerprint"), own, goal)
        shape = record["mesh"]
        cells = shape and MeshArrays(
            file.local_range("climb/points"), file.local_range("climb/cells"), **shape
        )
    settings = replace(stored, max_iterations=own.level.settings.max_iterations)
    level = RefinementLevel(settings, record["h"], cells)
    return LevelRecord(level, own.fingerprint, record["before"])
