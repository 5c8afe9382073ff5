"""Estimating the L1 error of the path, over its mass.

The path blends two masses that should be equal, so their distance measures its error. Under a
translation the blend cancels most of that; where the map stretches, or at edges, little. What keeps
the masses equal but is not optimal shows as a rotation, which matters as far as the map stretches
too. The constants are fitted to `python -m benchmarks path`.
"""

import numpy as np

from feuot.fem.discrete_solution import DiscreteSolution
from feuot.geodesics.end_densities import EndDensities
from feuot.geodesics.mass_balance import compare_masses, is_nodal
from feuot.geodesics.tracing import Trial
from feuot.runtime.arrays import Floats

TRANSLATED, STRETCHED, ROTATED, EDGES = 0.18, 1.05, 0.2, 1.5
"""The factors on the residual without and with strain, on rotation, and on unresolved detail."""

NOISE, SPREAD, UNFINISHED = 0.7, 0.35, 0.7
"""The factors on the multiplier's noise, and on the roots of the cost's error and of `tol`."""

ON_THE_MESH = 0.1
"""The error of the solver's own density, in the thin places where it stands in."""


def _shares(traced: Trial) -> Floats:
    """The mass at each label, scaled so that its integral is 1."""
    weights = np.maximum(traced.masses.sum(axis=0), 0.0)
    return weights / (traced.curves[0].space.integral(weights) or 1.0)


def squeezed_share(traced: Trial) -> float:
    """The share of the mass that at some time keeps hardly any volume. Collective."""
    curves, space = traced.curves[0], traced.curves[0].space
    if curves.straight:
        return 0.0
    volumes = curves.volumes[: space.size]
    squeezed = (curves.sound(volumes) > 1.01 * np.maximum(volumes, 1e-3)).any(axis=1)
    return space.integral(_shares(traced) * curves.lasting * squeezed)


def multiplier_error(solution: DiscreteSolution, densities: list[Floats]) -> float:
    """The L1 error of the solver's own density, from its noise and the cost's error. Collective.

    Args:
        solution: A solution with its `cost_error`.
        densities: Samples of the multiplier at the owned nodes; the noisiest counts.
    """
    space, cost = solution.space, solution.outcome.cost
    noise = max(
        space.integral(np.abs(each - space.smoothed(each))) / (space.integral(each) or 1.0)
        for each in densities
    )
    # The masses alone may fix nearly all of the cost.
    transport = cost - solution.problem.least_cost
    error = (solution.outcome.cost_error or 0.0) * cost / (transport or 1.0)
    unfinished = UNFINISHED * solution.settings.tol**0.5
    return min(NOISE * noise + SPREAD * abs(error) ** 0.5 + unfinished, 1.0)


def path_error(solution: DiscreteSolution, ends: EndDensities, traced: Trial) -> float:
    """Estimate the L1 error of a traced path, over its mass. Collective.

    Args:
        solution: The discrete solution.
        ends: Its two densities.
        traced: Its characteristics, and the masses that they carry.
    """
    space, (_, (curves,), masses, residual) = solution.space, traced
    sharp = compare_masses(solution, ends, curves, detail=2)[0]
    if ends.are_rough and is_nodal(solution):  # at the nodes, every edge would count as error
        masses, residual = compare_masses(solution, ends, curves, detail=1)
    weights = _shares(traced)
    short = space.integral(weights * (1 - curves.lasting))
    weights = weights * curves.lasting
    first, last = curves.gradients[0], curves.gradients[-1]
    middle = len(curves.joints) // 2
    raw, smooth = (each[: space.size, middle] for each in (curves.raw_volumes, curves.volumes))
    roughness = np.abs(raw - smooth) / np.maximum(smooth, 1e-3)
    facets = space.integral(weights * np.minimum(roughness, 1.0))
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
        weight = solution.problem.model.kinetic.rotation_weight
        rotation = weight * space.integral(weights * symmetric * skew)
    # Data that is far finer than the mesh can fall between the points of `sharp`.
    seen, held = (space.integral(each[0] + each[1]) for each in (sharp, masses))
    detail = (sharp[0] - sharp[1]) - (masses[0] - masses[1])
    # Averaged, or the quadrature's noise at every edge would count as error.
    fine = 2 * space.integral(np.abs(space.averaged(curves.lasting * detail))) / (held or 1.0)
    fine = max(fine, abs(seen / held - 1) if held else 0.0)
    factor = TRANSLATED + (STRETCHED - TRANSLATED) * strain
    estimate = factor * residual + EDGES * fine + ROTATED * rotation + facets
    return float(min(estimate + ON_THE_MESH * short + squeezed_share(traced), 1.0))
