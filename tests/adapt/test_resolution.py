"""The choice of the time axis and of the next mesh."""

import numpy as np
import pytest

import feuot
from feuot.adapt.remeshing import Remeshing
from feuot.adapt.time_steps import travel
from feuot.fem.space import NodalSpace
from tests import cases


def test_a_narrow_bump_that_goes_far_gets_more_slices():
    near, far = (
        feuot.solve(
            "interval", *(cases.bump(c, radius=0.05) for c in (0.1, end)), alpha=0, tol=1e-2
        )._discrete
        for end in (0.15, 0.9)
    )
    assert travel(far.space, far.problem.loads) == pytest.approx(0.8, abs=0.01)
    assert near.problem.time.steps == 16 < far.problem.time.steps


def test_cells_become_fine_where_the_error_is():
    space = NodalSpace(feuot.load_mesh("interval", h=0.05), 1)
    errors = np.where(np.abs(space.cells.centres[:, 0] - 0.275) < 0.01, 1.0, 1e-6)
    known = Remeshing(space, errors, np.ones(1), 50.0, 2.0, 5.0)
    finer = known.along_axes(1)
    assert known.best_way(may_bisect=False) == "along axes"
    assert 0.25 < finer.centres[finer.volumes.argmin(), 0] < 0.3
    assert finer.volumes.min() < 0.05 / 50**0.5 * 1.2
    assert len(finer.cells) < 40
