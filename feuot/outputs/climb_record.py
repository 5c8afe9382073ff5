"""What a checkpoint holds beyond the solver's state, if it was written on a rung of a climb."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from feuot.geometry.mesh_arrays import MeshArrays
from feuot.outputs import archive
from feuot.runtime.ranks import Comm
from feuot.settings import MODEL, Goal, Settings


@dataclass(frozen=True)
class Record:
    """A rung, and what led to it.

    Attributes:
        settings: The rung's.
        h: Its edge length, for an even mesh of a shape.
        cells: Its refined mesh.
        fingerprint: Moments of the domain and the densities on the first rung.
        before: The cost and the estimated error of each rung below.
    """

    settings: Settings
    h: float | None
    cells: MeshArrays | None
    fingerprint: list[float]
    before: list[tuple[float, float]]


def write(file: archive.Writer, record: Record) -> None:
    """Collective."""
    cells = record.cells
    shape = cells and {"cell": cells.cell, "order": cells.order, "variant": cells.variant}
    file.attributes(
        {
            "climb": {
                "h": record.h,
                "mesh": shape,
                "fingerprint": record.fingerprint,
                "before": record.before,
            }
        }
    )
    if cells is not None:
        file.arrays({"climb/points": cells.points, "climb/cells": cells.cells})


def require_same(
    path: Path,
    stored: Settings,
    marks: list[float] | None,
    settings: Settings,
    goal: Goal,
    fingerprint: list[float],
) -> None:
    """Refuse a file of another climb, or of a solve that was none."""
    names = (*MODEL, "method", "normalize", "time_degree", *goal.fixed & {"degree", "steps"})
    changed = [name for name in names if getattr(stored, name) != getattr(settings, name)]
    if marks is None:
        raise archive.another_problem(path, "it was solved without an accuracy")
    if changed:
        raise archive.another_problem(path, f"{changed[0]} was {getattr(stored, changed[0])}")
    if not np.allclose(marks, fingerprint, rtol=1e-9, atol=0):
        raise archive.another_problem(path, "the mesh, a density or a fixed option differs")


def read(
    path: Path, comm: Comm, settings: Settings, goal: Goal, fingerprint: list[float]
) -> Record:
    """Refuses the checkpoint of another problem. Collective."""
    with archive.read(path, comm, archive.CHECKPOINT) as file:
        stored = Settings(**file.record("settings"))
        record = file.record("climb") if file.has("climb") else {}
        require_same(path, stored, record.get("fingerprint"), settings, goal, fingerprint)
        shape = record["mesh"]
        cells = shape and MeshArrays(file.array("climb/points"), file.array("climb/cells"), **shape)
    return Record(
        stored, record["h"], cells, fingerprint, [(cost, error) for cost, error in record["before"]]
    )
