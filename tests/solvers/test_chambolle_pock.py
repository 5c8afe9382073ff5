import pytest

import feuot
from tests import cases

DISK = ("disk", "1 + exp(-4*((x + 0.3)^2 + y^2))", "1.2 + x*y")


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (("interval", *cases.PAPER_1D[2][:2]), {"h": 1 / 35, "steps": 15}),
        (DISK, {"h": 0.25, "steps": 8, "alpha": 4}),
        (DISK, {"h": 0.25, "steps": 4, "alpha": 4, "p": 3}),
        (DISK, {"h": 0.25, "p": 1}),
        (DISK, {"h": 0.5, "steps": 4, "degree": 2}),
        (("rectangle:500,200", "x", "500 - x"), {"h": 80, "steps": 4, "alpha": 0}),
    ],
)
def test_it_agrees_with_admm(problem, options):
    s = feuot.solve(*problem, **options, method="chambolle-pock")
    assert s.cost == pytest.approx(feuot.solve(*problem, **options).cost, rel=2e-4)


def test_large_steps_warn_and_divergence_is_an_error():
    with pytest.warns(feuot.FeuotWarning, match="too large"), pytest.raises(feuot.SolverError):
        feuot.solve(*DISK, h=0.25, method="chambolle-pock", step_sizes=(1, 1))


def test_tiny_steps_do_not_pass_for_convergence():
    with pytest.warns(feuot.ConvergenceWarning):
        feuot.solve(
            *DISK, h=0.25, method="chambolle-pock", step_sizes=(1e-9, 1e-9), max_iterations=200
        )
