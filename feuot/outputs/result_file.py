"""`result.h5`: a solution, whole. docs/outputs.md describes the format."""

from dataclasses import asdict
from pathlib import Path

import numpy as np

from feuot.discretization.discrete_problem import DiscreteProblem
from feuot.discretization.space import NodalSpace
from feuot.discretization.time_axis import TimeAxis
from feuot.geometry.arrays import MeshArrays, distribute
from feuot.outputs import archive
from feuot.parallel import Comm
from feuot.settings import Settings
from feuot.solution import DiscreteSolution, Outcome
from feuot.solvers.stopping import Progress

KIND = "feuot result"
VERSION = 1


def write(path: Path, solution: DiscreteSolution) -> None:
    """Collective."""
    problem, space = solution.problem, solution.space
    whole, layout, time = space.whole, space.layout, problem.time
    mesh = whole.mesh
    attributes = {
        "format": KIND,
        "version": VERSION,
        "summary": solution.summary(),
        "settings": solution.settings.as_dict(),
        "inputs": solution.inputs,
        "versions": solution.versions,
        "outcome": asdict(solution.outcome),
        "mesh": {
            "cell": mesh.cell,
            "order": mesh.order,
            "variant": mesh.variant,
            "convex": solution.convex,
        },
        "potential_level": solution.level,
    }
    with archive.create(path, space.comm, attributes) as file:
        file.arrays(
            {
                "mesh/points": mesh.points,
                "mesh/cells": mesh.cells,
                "nodes/points": whole.points,
                "nodes/cells": whole.cell_nodes,
                "nodes/weights": layout.gather(space.weights),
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
        file.field("loads", layout, problem.loads.T)
        file.field("potential", layout, solution.potentials)
        file.field("density", layout, solution.densities)


def read(path: Path, comm: Comm) -> DiscreteSolution:
    """Collective."""
    with archive.read(path, comm, KIND, VERSION) as file:
        settings, shape = Settings(**file.record("settings")), file.record("mesh")
        convex = shape.pop("convex")
        arrays = MeshArrays(file.array("mesh/points"), file.array("mesh/cells"), **shape)
        space = NodalSpace(distribute(comm, arrays), settings.degree)
        time = TimeAxis(file.array("time/breaks"), file.array("time/degrees").tolist())
        time = TimeAxis.frozen() if settings.p == 1 else time
        fields = {"loads": 2, "potential": len(time.nodes), "density": time.steps}
        loads, potentials, densities = values = [np.empty((space.size, n)) for n in fields.values()]
        for name, target in zip(fields, values, strict=True):
            file.field(name, space.layout, target)
        factors = tuple(file.array("mass_factors").tolist()) or None
        problem = DiscreteProblem(space, time, loads.T.copy(), settings.alpha, settings.p, factors)
        return DiscreteSolution(
            problem,
            settings,
            Outcome(**file.record("outcome")),
            potentials,
            float(file.attribute("potential_level")),
            densities,
            file.array("source"),
            file.array("potential_mean"),
            {name: file.array(f"history/{name}") for name in Progress._fields},
            convex,
            file.record("versions"),
            file.record("inputs"),
        )
