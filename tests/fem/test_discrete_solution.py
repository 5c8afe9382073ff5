"""The derivative of the cost against differences of it."""

import pytest

import feuot


@pytest.mark.parametrize("options", [{"alpha": 0}, {"normalize": True}, {}], ids=str)
def test_the_gradient_follows_the_scaling_of_the_masses(options):
    def solved(nudge):
        return feuot.solve(
            "interval", f"2 - x + {nudge}*x^2", "1 + x", h=0.03, tol=1e-10, **options
        )

    discrete = solved(0)._discrete
    x = discrete.space.points[:, 0]
    slope = (solved(1e-3).cost - solved(-1e-3).cost) / 2e-3
    assert discrete.space.integral(discrete.cost_gradient()[0] * x**2) == pytest.approx(
        slope, rel=5e-3
    )
