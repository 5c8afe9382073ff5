"""What ties a barycenter's paths together: Σ λ_k Φ_k(0) ≤ 0, whose multiplier is the density ν.

A split variable s_k stands for Φ_k(0), with the penalty r at each node:

    z_k = ρ Φ_k(0) + (1 − ρ) s_k + ν/r,    ν = r max(Σ λ_k z_k, 0),    s_k = z_k − ν/r.
"""

import numpy as np

from feuot.discretization.discrete_problem import DiscreteProblem
from feuot.runtime.arrays import Floats
from feuot.solvers.state import State

WAVE_NUMBER = 7.5
"""r is r_x times the square of this, over the domain's length: it holds back no shorter wave."""


def penalty(problem: DiscreteProblem, state: State) -> Floats:
    """r."""
    assert state.penalties is not None
    time = problem.time
    firsts = state.penalties.in_space[:, : time.steps : time.leg.steps]
    return np.exp(np.log(firsts) @ time.shares) * (WAVE_NUMBER / problem.length) ** 2


def level(problem: DiscreteProblem, state: State) -> None:
    """Add the constants to the paths' Φ by which all their sources ask the same mass of ν.

    No constraint feels them, but r would slow them down, and the more so the smaller α is.
    """
    assert state.anchor is not None
    time = problem.time
    means = time.by_leg(time.value @ state.source_potential)
    shifts = problem.weighted(means) - means
    state.anchor[:, 1:] += shifts
    state.source += problem.model.alpha * np.repeat(shifts, time.leg.steps)
    for values in (state.potential, state.source_potential):
        values += np.repeat(shifts, len(time.leg.nodes))


def project(
    problem: DiscreteProblem, state: State, r: Floats, relaxation: float
) -> tuple[Floats, Floats, float]:
    """Update the state's anchor.

    Returns:
        The loads of ν; those that each path's next residual takes in their place; and this rank's
        part of the squared distance of s from Φ(0).
    """
    assert state.anchor is not None
    weights, first = problem.space.weights, state.potential[:, problem.time.starts]
    z = (
        relaxation * first
        + (1 - relaxation) * state.anchor[:, 1:]
        + (state.anchor[:, 0] / r)[:, None]
    )
    excess = np.maximum(z @ np.array(problem.weights), 0.0)
    state.anchor[:, 0], state.anchor[:, 1:] = r * excess, z - excess[:, None]
    miss, loads = first - state.anchor[:, 1:], weights * state.anchor[:, 0]
    pull = (weights * r)[:, None] * miss
    return (
        loads,
        loads[:, None] + pull,
        float(np.einsum("ik,ik->k", pull, miss) @ problem.time.shares),
    )
