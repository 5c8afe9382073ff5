"""`result.h5`: a solution, whole. docs/outputs.md describes the format."""

import json
from dataclasses import asdict
from pathlib import Path

import numpy as np

from feuot.discretization.discrete_problem import DiscreteProblem
from feuot.discretization.discrete_solution import DiscreteSolution, Outcome
from feuot.discretization.space import NodalSpace
from feuot.discretization.time_axis import TimeAxis
from feuot.geometry.distribution import from_slabs, slabs
from feuot.geometry.mesh_arrays import MeshArrays
from feuot.inputs.input_files import input_files
from feuot.outputs import archive, stored_data, stored_nodes
from feuot.runtime.arrays import Floats
from feuot.runtime.ranks import Comm, from_root
from feuot.settings import Settings
from feuot.solvers.stopping import Progress

SUMMARY = "summary.json"


def least_size(problem: DiscreteProblem) -> int:
    """A lower bound on the bytes that the result of this problem takes."""
    space, time = problem.space, problem.time
    nodal = len(time.nodes) + time.steps + len(problem.loads) + space.cells.dimension + 1
    by_cell = space.cell_nodes.shape[1] + space.cells.cells.shape[1]
    return 8 * (space.global_size * nodal + space.cell_count * by_cell)


def write(path: Path, solution: DiscreteSolution) -> None:
    """Collective."""
    problem, space = solution.problem, solution.space
    mesh, layout, time = slabs(space.mesh), space.layout, problem.time
    attributes = {
        "format": archive.RESULT,
        "version": archive.VERSION,
        "summary": solution.summary(),
        "settings": solution.settings.as_dict(),
        "inputs": solution.inputs,
        "versions": solution.versions,
        "warnings": json.dumps(solution.notes),
        "outcome": asdict(solution.outcome),
        "mesh": {
            "cell": mesh.cell,
            "order": mesh.order,
            "variant": mesh.variant,
            "convex": solution.convex,
        },
        "loads_version": problem.loads_version,
        "potential_level": solution.offset,
    }
    with archive.create(path, space.comm, attributes) as file:
        file.arrays(
            {
                "time/breaks": time.breaks,
                "time/degrees": time.degrees,
                "time/nodes": time.nodes,
                "time/slices": time.slices,
                "time/weights": time.weights[: time.steps],
                "source": solution.sources,
                "potential_mean": solution.means,
                "mass_factors": np.array(problem.factors or (), dtype=np.float64),
                **{f"history/{name}": values for name, values in solution.history.items()},
            }
        )
        file.slabs({"mesh/points": mesh.points, "mesh/cells": mesh.cells})
        file.slabs(stored_nodes.slabs(space) | {"nodes/weights": layout.slab(space.weights)})
        file.field("loads", layout, problem.loads.T)
        file.field("potential", layout, solution.potentials)
        file.field("density", layout, solution.densities)
        if solution.centre is not None:
            file.field("barycenter", layout, solution.centre[:, None])
        given = {f"mu{n}": data for n, data in enumerate(problem.sharp)}
        file.attributes(
            {"data": {name: stored_data.write(file, name, data) for name, data in given.items()}}
        )


def _notes(path: Path, file: archive.Reader) -> list[str]:
    """Version 1 has its warnings only in the summary beside it."""
    if file.attribute("version") > 1:
        return list(json.loads(file.attribute("warnings")))

    def from_summary() -> list[str]:
        try:
            return list(json.loads(path.with_name(SUMMARY).read_text("utf-8"))["warnings"])
        except (OSError, ValueError, KeyError, TypeError):
            return []

    return from_root(file.comm, from_summary)


def read(path: Path, comm: Comm, space: NodalSpace | None = None) -> DiscreteSolution:
    """On a new mesh, or on a `space` that is known to be the stored one. Collective."""
    with archive.read(path, comm, archive.RESULT) as file:
        settings, shape = Settings(**file.record("settings")), file.record("mesh")
        convex = shape.pop("convex")
        arrays = MeshArrays(file.slab("mesh/points"), file.slab("mesh/cells"), **shape)
        space = space or NodalSpace(from_slabs(comm, arrays), settings.degree, settings.periodic)
        time = TimeAxis(file.array("time/breaks"), file.array("time/degrees").tolist())
        time = TimeAxis.frozen() if settings.model.is_steady else time
        names = [f"mu{n}" for n in range(len(settings.weights or (0, 1)))]

        def field(name: str, count: int) -> Floats:
            file.field(name, space.layout, values := np.empty((space.size, count)))
            return values

        if file.attribute("version") > 1:
            records = file.record("data")
        else:
            records = {
                name: stored_data.record_of_version_1(file.record("inputs")[name]) for name in names
            }
        problem = DiscreteProblem(
            space,
            time,
            field("loads", len(names)).T.copy(),
            settings.model,
            tuple(file.array("mass_factors").tolist()) or None,
            tuple(stored_data.read(file, name, records[name], space) for name in names),
            file.loads_version(),
            settings.weights,
        ).on(time)
        inputs = file.record("inputs")
        return DiscreteSolution(
            problem,
            settings,
            Outcome(**file.record("outcome")),
            field("potential", len(problem.time.nodes)),
            float(file.attribute("potential_level")),
            field("density", problem.time.steps),
            file.array("source"),
            file.array("potential_mean"),
            {name: file.array(f"history/{name}") for name in Progress._fields},
            convex,
            file.record("versions"),
            inputs,
            notes=_notes(path, file),
            centre=None if settings.weights is None else field("barycenter", 1)[:, 0],
            input_files=input_files(comm, *(inputs.get(name) for name in ("mesh", *names))),
        )
