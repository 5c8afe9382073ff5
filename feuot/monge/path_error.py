"""Estimating the L1 error of the path, over its mass.

The path blends two masses that should be equal, so their distance measures its error. Under a
translation the blend cancels most of that; where the map stretches, or at edges, little. What keeps
the masses equal but is not optimal shows as a rotation, which matters as far as the map stretches
too. The constants are fitted to `python -m benchmarks path`.
"""

import numpy as np

from feuot.discretization.discrete_solution import DiscreteSolution
from feuot.monge.balance import balance
from feuot.monge.characteristics import Characteristics
from feuot.monge.ends import Ends

TRUSTED = 0.1
"""Above this estimate, whatever hands out the path or the map warns."""

TRANSLATED, STRETCHED, ROTATED, EDGES = 0.18, 1.05, 0.2, 0.6


def path_error(solution: DiscreteSolution, ends: Ends, traced: Characteristics) -> float:
    """Collective."""
    space, (curves, masses) = solution.space, traced
    sharp = balance(solution, ends, curves, sharp=True)
    weights = np.maximum(masses.forward + masses.backward, 0.0)
    weights /= space.integral(weights) or 1.0
    first, last = curves.gradients[0], curves.gradients[-1]
    strain, rotation = 1.0, 0.0
    if curves.straight:
        middle = (first + last) / 2
        gram = middle @ middle.swapaxes(1, 2) + 1e-4 * np.eye(middle.shape[1])
        change = np.linalg.solve(gram, middle @ (last - first).swapaxes(1, 2))
        symmetric, skew = (
            np.minimum(np.linalg.norm(change + sign * change.swapaxes(1, 2), axis=(1, 2)) / 2, 2.0)
            for sign in (1, -1)
        )
        strain = min(2 * space.integral(weights * symmetric), 1.0)
        if solution.problem.model.is_quadratic:  # otherwise the velocity is no gradient
            rotation = space.integral(weights * symmetric * skew)
    # Data that is far finer than the mesh can fall between the points of `sharp`.
    seen, held = (space.integral(each.forward + each.backward) for each in (sharp, masses))
    fine = max(sharp.residual - masses.residual, abs(seen / held - 1) if held else 0.0)
    factor = TRANSLATED + (STRETCHED - TRANSLATED) * strain
    return float(
        min(factor * masses.residual + max(factor, EDGES) * fine + ROTATED * rotation, 2.0)
    )
