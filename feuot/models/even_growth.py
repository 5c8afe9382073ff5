"""The proportional source's optimum when all mass grows alike, on a discrete time axis.

If μ1 is a multiple of μ0, nothing moves, and Φ depends on time alone. It maximises
mass1 Φ(1) − mass0 Φ(0) subject to ∂tΦ + α Φ²/2 ≤ 0. Exactly, √mass is then linear in time, and
Φ has a pole where that line vanishes. Polynomials follow it poorly if one mass is far the smaller,
and the discrete cost falls short by up to a few percent. Both costs are known, so the solver adds
the difference to every problem with these masses.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from feuot.fem.time_axis import TimeAxis
from feuot.runtime.arrays import Floats


class EvenGrowth(NamedTuple):
    """The discrete optimum.

    Attributes:
        potential: Φ at the time nodes.
        masses: The mass at the slices.
        cost: The exact cost.
        deficit: The exact cost less the discrete one.
    """

    potential: Floats
    masses: Floats
    cost: float
    deficit: float


@lru_cache(maxsize=8)
def even_growth(time: TimeAxis, first: float, last: float, alpha: float) -> EvenGrowth:
    """The discrete optimum between the masses `first` and `last`, by interior-point steps.

    The unknowns are α Φ, and the constraint's slack and multiplier at each slice; the multiplier
    is the mass over `first` + `last`, times the slice's weight.
    """
    steps, whole = time.steps, first + last
    if first == last:
        return EvenGrowth(np.zeros(steps + 1), np.full(steps, first), 0.0, 0.0)
    value, derivative, tau = time.value[:steps], time.derivative[:steps], time.weights[:steps]
    data, potential = np.zeros((2, steps + 1))
    data[[0, -1]] = -first / whole, last / whole
    multiplier, slack = tau / 2, np.ones(steps)
    for _ in range(200):
        level = value @ potential
        jacobian = derivative + level[:, None] * value
        unmet, excess = data - multiplier @ jacobian, derivative @ potential + level**2 / 2
        if abs(multiplier @ excess) + multiplier @ slack + np.abs(unmet).sum() < 1e-13:
            break
        hessian = value.T * multiplier @ value
        matrix = np.block([[hessian, jacobian.T], [jacobian, -np.diag(slack / multiplier)]])
        aim = 0.1 * (multiplier @ slack) * tau
        right = np.append(unmet, -excess - aim / multiplier)
        step, change = np.split(np.linalg.solve(matrix, right), [steps + 1])
        slackening = (aim - slack * change) / multiplier - slack
        length = 1 / max(1.0, -(change / multiplier).min() / 0.9, -(slackening / slack).min() / 0.9)
        potential += length * step
        multiplier, slack = multiplier + length * change, slack + length * slackening
    exact = 4 * (last**0.5 - first**0.5) ** 2 / alpha
    deficit = exact - 2 * whole * float(data @ potential) / alpha
    return EvenGrowth(potential / alpha, whole * multiplier / tau, exact, deficit)
