"""The kernels against the text of docs/method.md."""

from copy import deepcopy

import numpy as np
import pytest

import feuot
from feuot.driver.discretization import discretize
from feuot.settings import Settings
from feuot.solvers.solver import Observer
from tests.solvers.plain import Plain

DENSITIES = ("3*exp(-20*((x - 0.3)^2 + y^2))", "0.2 + 2*(x > 0.6)*y")


class Recorder(Observer):
    def __init__(self):
        self.states = []

    def observe(self, state, flags, last):
        self.states.append(deepcopy(state))


def plain(problem):
    space, time, model = problem.space, problem.time, problem.model
    points = space.V.tabulate_dof_coordinates()[:, :2]
    return Plain(
        points,
        space.cell_nodes,
        time.breaks,
        time.degrees,
        problem.loads,
        model.p,
        model.source.alpha,
    )


def iterates(**options):
    """The plain method, and the kernels' last three states in its terms."""
    settings = Settings(alpha=5, steps=9, max_iterations=8, **options)
    spaces, recorder = discretize("square", 0.3, settings), Recorder()
    problem = spaces.problem(spaces.read(*DENSITIES), settings)
    spaces.solver.solve(problem, settings, spaces.solver.start(problem), recorder)
    method, patches = plain(problem), spaces.patches
    centres = np.repeat(np.arange(len(method.w)), np.diff(patches.edge_start))
    states = []
    for state in recorder.states[-3:]:
        mu, mobility, a, _, slope, r_t, r_x = (
            x[:, :9] for x in (*state.pointwise[:5], *state.penalties)
        )
        differences = np.zeros((len(method.w), len(method.w), 9))
        differences[centres, patches.neighbours] = slope
        b = np.einsum("cix,cin->cnx", method.G, differences[method.node])
        phi, c = state.potential + state.offset, state.source_potential + state.offset
        m = mobility[method.node, :, None] * b
        states.append((phi, a, b, mu, m, state.source, c, r_t, r_x))
    return method, states


def assert_same(found, state):
    for ours, theirs in zip(found, (state[0], *state[3:6]), strict=True):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-11 * np.abs(theirs).max())


@pytest.mark.parametrize("p", [2, 3])
def test_one_admm_iteration(p):
    method, (_, before, after) = iterates(p=p, petsc_options={"pc_type": "cholesky"})
    assert_same(method.admm(*before), after)


@pytest.mark.parametrize("p", [2, 1.5])
def test_one_chambolle_pock_iteration(p):
    method, (first, before, after) = iterates(p=p, method="chambolle-pock", step_sizes=(0.05, 1e-3))
    assert_same(method.chambolle_pock(before[0], *before[3:6], first[3:6], 0.05, 1e-3), after)


@pytest.mark.parametrize("p", [2, 1.5])
def test_chambolle_pock_reaches_the_optimum_of_a_general_minimiser(p):
    s = feuot.solve(
        "square", *DENSITIES, alpha=5, p=p, h=0.5, steps=3, tol=1e-7, method="chambolle-pock"
    )
    assert s.cost == pytest.approx(plain(s._discrete.problem).optimum(), rel=1e-6)
