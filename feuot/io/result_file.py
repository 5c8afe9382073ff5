"""`result.h5`: a solution, whole. docs/outputs.md describes the format."""

import json
from contextlib import suppress
from dataclasses import asdict, replace
from pathlib import Path

import numpy as np

from feuot.data.input_files import input_files
from feuot.fem.discrete_problem import DiscreteProblem
from feuot.fem.discrete_solution import DiscreteSolution, Outcome
from feuot.fem.space import NodalSpace
from feuot.fem.time_axis import TimeAxis
from feuot.io import archive, stored_data
from feuot.mesh.distribution import from_local_ranges, local_ranges
from feuot.mesh.mesh_arrays import MeshArrays
from feuot.models.metric import metric_of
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
    """Write a solution with its mesh and data, in an order free of the partition. Collective."""
    problem, space = solution.problem, solution.space
    mesh, node_order, time = local_ranges(space.mesh), space.node_order, problem.time
    shape = {"cell": mesh.cell, "order": mesh.order, "variant": mesh.variant}
    attributes = {
        "format": archive.RESULT,
        "version": archive.VERSION,
        "summary": solution.summary(),
        "settings": solution.settings.as_dict(),
        "inputs": solution.inputs,
        "versions": solution.versions,
        "warnings": json.dumps(solution.notes),
        "outcome": asdict(solution.outcome),
        "mesh": shape | {"convex": solution.convex},
        "loads_version": problem.loads_version,
        "potential_level": solution.offset,
    }
    with archive.create(path, space.comm, attributes) as file:
        names = ("breaks", "degrees", "nodes", "slices")
        file.arrays({f"time/{name}": getattr(time, name) for name in names})
        file.arrays({"time/weights": time.weights[: time.steps], "source": solution.sources})
        factors = np.array(problem.factors or ())
        file.arrays({"potential_mean": solution.means, "mass_factors": factors})
        file.arrays({f"history/{name}": values for name, values in solution.history.items()})
        file.local_ranges({"mesh/points": mesh.points, "mesh/cells": mesh.cells})
        file.local_ranges(stored_data.node_arrays(space))
        file.local_ranges({"nodes/weights": node_order.local_range(space.weights)})
        file.field("loads", node_order, problem.loads.T)
        file.field("potential", node_order, solution.potentials)
        file.field("density", node_order, solution.densities)
        for name, values in solution.end_fields.items():
            file.field(name, node_order, values)
        given = {f"mu{n}": data for n, data in enumerate(problem.sharp)}
        records = {name: stored_data.write(file, name, data) for name, data in given.items()}
        file.attributes({"data": records})
        stored_data.write_metric(file, space, problem.model.metric.values)


def _notes_beside(path: Path) -> list[str]:
    """Version 1 has its warnings only in the summary beside it."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        return list(json.loads(path.with_name(SUMMARY).read_text("utf-8"))["warnings"])
    return []


def read(path: Path, comm: Comm, space: NodalSpace | None = None) -> DiscreteSolution:
    """Read a solution onto a new mesh, or a `space` known to be the stored one. Collective."""
    with archive.read(path, comm, archive.RESULT) as file:
        settings, shape = Settings(**file.record("settings")), file.record("mesh")
        convex = shape.pop("convex")
        points, cells = file.local_range("mesh/points"), file.local_range("mesh/cells")
        if space is None:
            mesh = from_local_ranges(comm, MeshArrays(points, cells, **shape))
            space = NodalSpace(mesh, settings.degree, settings.periodic)
        metric = metric_of(space, stored_data.read_metric(file, space))
        model, inputs = replace(settings.model, metric=metric), file.record("inputs")
        stored = file.array("time/breaks"), file.array("time/degrees").tolist()
        time = model.ends.time_axis(model.kinetic.time_axis(lambda: TimeAxis(*stored)))
        names = [f"mu{n}" for n in range(len(model.ends.density_names))]

        def field(name: str, count: int) -> Floats:
            return file.field(name, space.node_order, count)

        records = file.record("data", None) or stored_data.records_from(inputs)
        loads = field("loads", len(names)).T.copy()
        factors = tuple(file.array("mass_factors").tolist()) or None
        sharp = tuple(stored_data.read(file, name, records[name], space) for name in names)
        version = int(file.attribute("loads_version", 1))
        problem = DiscreteProblem(space, time, loads, model, factors, sharp, version)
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
            notes=file.record("warnings", from_root(comm, lambda: _notes_beside(path))),
            end_fields={name: field(name, 1) for name in model.ends.result_fields},
            input_files=input_files(
                comm, *(inputs.get(name) for name in ("mesh", "metric", *names))
            ),
        )
