"""Estimating the L1 error of the path, over its mass.

The path blends two masses that should be equal, so their distance measures its error. Under a
translation the blend cancels most of that; where the map stretches, or at edges, little. What keeps
the masses equal but is not optimal shows as a rotation, which matters as far as the map stretches
too. The constants are fitted to `python -m benchmarks path`.
"""

import numpy as np

from feuot.discretization.discrete_solution import DiscreteSolution
from feuot.monge.balance import balance, is_nodal
from feuot.monge.characteristics import Characteristics
from feuot.monge.ends import Ends
from feuot.runtime.arrays import Floats

TRUSTED = 0.1
"""Above this estimate, whatever hands out the path or the map warns."""

TRANSLATED, STRETCHED, ROTATED, EDGES = 0.18, 1.05, 0.2, 1.5
NOISE, SPREAD, UNFINISHED = 0.7, 0.35, 0.7

ON_THE_MESH = 0.1
"""The error of the solver's own density, in the thin places where it stands in."""


def _shares(traced: Characteristics) -> Floats:
    """The mass at each label, scaled so that its integral is 1."""
    weights = np.maximum(traced.balance.forward + traced.balance.backward, 0.0)
    return weights / (traced.curves.space.integral(weights) or 1.0)


def squeezed_share(traced: Characteristics) -> float:
    """The share of the mass that at some time keeps hardly any volume. Collective."""
    curves, space = traced.curves, traced.curves.space
    if curves.straight:
        return 0.0
    volumes = curves.volumes[: space.size]
    squeezed = (curves.sound(volumes) > 1.01 * np.maximum(volumes, 1e-3)).any(axis=1)
    return space.integral(_shares(traced) * curves.lasting * squeezed)


def multiplier_error(solution: DiscreteSolution, densities: list[Floats]) -> float:
    """That of the solver's own density: its noise, and the root of the cost's error. Collective."""
    space, noise = solution.space, 0.0
    for density in densities:
        noise = max(
            noise,
            space.integral(np.abs(density - space.smoothed(density)))
            / (space.integral(density) or 1.0),
        )
    cost = solution.outcome.cost  # of which the masses alone may fix nearly all
    error = (
        (solution.outcome.cost_error or 0.0) * cost / (cost - solution.problem.least_cost or 1.0)
    )
    return min(
        NOISE * noise + SPREAD * abs(error) ** 0.5 + UNFINISHED * solution.settings.tol**0.5, 1.0
    )


def path_error(solution: DiscreteSolution, ends: Ends, traced: Characteristics) -> float:
    """Collective."""
    space, (curves, masses) = solution.space, traced
    sharp = balance(solution, ends, curves, sharp=True)
    if ends.are_rough and is_nodal(solution):  # at the nodes, every edge would count as error
        masses = balance(solution, ends, curves, careful=True)
    weights = _shares(traced)
    short = space.integral(weights * (1 - curves.lasting))
    weights = weights * curves.lasting
    first, last = curves.gradients[0], curves.gradients[-1]
    middle = len(curves.joints) // 2
    raw, smooth = (each[: space.size, middle] for each in (curves.raw_volumes, curves.volumes))
    facets = space.integral(
        weights * np.minimum(np.abs(raw - smooth) / np.maximum(smooth, 1e-3), 1.0)
    )
    strain, rotation = 1.0, 0.0
    if curves.straight:
        mean = (first + last) / 2
        gram = mean @ mean.swapaxes(1, 2) + 1e-4 * np.eye(mean.shape[1])
        change = np.linalg.solve(gram, mean @ (last - first).swapaxes(1, 2))
        symmetric, skew = (
            np.minimum(np.linalg.norm(change + sign * change.swapaxes(1, 2), axis=(1, 2)) / 2, 2.0)
            for sign in (1, -1)
        )
        strain = min(2 * space.integral(weights * symmetric), 1.0)
        if solution.problem.model.is_quadratic:  # otherwise the velocity is no gradient
            rotation = space.integral(weights * symmetric * skew)
    # Data that is far finer than the mesh can fall between the points of `sharp`.
    seen, held = (space.integral(each.forward + each.backward) for each in (sharp, masses))
    detail = (sharp.forward - sharp.backward) - (masses.forward - masses.backward)
    # Averaged, or the quadrature's noise at every edge would count as error.
    fine = 2 * space.integral(np.abs(space.averaged(curves.lasting * detail))) / (held or 1.0)
    fine = max(fine, abs(seen / held - 1) if held else 0.0)
    factor = TRANSLATED + (STRETCHED - TRANSLATED) * strain
    estimate = factor * masses.residual + EDGES * fine + ROTATED * rotation + facets
    return float(min(estimate + ON_THE_MESH * short + squeezed_share(traced), 1.0))
