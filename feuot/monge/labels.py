"""What holds for any curves that are traced from the nodes, their *labels*.

All functions are collective.
"""

from collections.abc import Callable

import numpy as np

from feuot.discretization.space import NodalSpace
from feuot.monge.balance import FINE
from feuot.monge.poisson import Poisson
from feuot.runtime.arrays import Floats

NEWTON_STEPS, GAIN = 4, 0.6
"""A step after the first may leave at most this share of the residual, or it only fits noise."""

VACUUM = 5e-3
"""In Newton's steps, empty space counts as having this share of the typical density."""


def _ramp(values: Floats, low: float, high: float) -> Floats:
    return np.clip((values - low) / (high - low), 0.0, 1.0)


def typical(space: NodalSpace, density: Floats) -> float:
    """The density at which the mass lies, on average."""
    return space.integral(density**2) / (space.integral(density) or 1.0)


def trusted(space: NodalSpace, density: Floats, masses: list[Floats]) -> Floats:
    """1 for a label in the bulk of the density, or whose `masses` agree; 0 in empty space."""
    density, *masses = map(space.averaged, (density, *masses))
    usual = typical(space, density) or 1.0
    high = np.maximum(np.max(masses, axis=0), 1e-9 * usual)
    agreement = _ramp(np.min(masses, axis=0) / high, 0.6, 0.9) * _ramp(density / high, 0.1, 0.5)
    return np.maximum(_ramp(density / usual, 0.2, 0.8), agreement) ** 2


def held(volume: Floats, density: Floats, made: float) -> Floats:
    """0 for a curve whose mass the source uses up before this end, and 1 if it lasts.

    Such a curve ends on a wall, or where two empty fronts meet. Its trace stays there, so that its
    volume collapses. The map itself may compress too, but then into data that outweigh the source.

    Args:
        volume: The curves' volumes at the end.
        density: The data there.
        made: The density that the source makes between the end and the label.
    """
    if made <= 0:
        return np.ones(len(volume))
    outweighs = _ramp(density * np.maximum(volume, 0.02) / made, 0.3, 1.0)
    return np.maximum(_ramp(volume, 0.15, 0.6), outweighs)


def relabelling(space: NodalSpace, poisson: Poisson, mass: Floats, excess: Floats) -> Floats:
    """∇χ. To relabel an end by it changes the mass that the end gives by div(`mass` ∇χ)."""
    weight = np.maximum(mass, 0.0)
    weight = weight + VACUUM * (typical(space, weight) or 1.0)
    rtol = 1e-3 if space.global_size > FINE else 1e-6
    return space.gradient(poisson.solve(weight, excess * space.weights, rtol))


def newton[T](
    state: T, residual: Callable[[T], float], step: Callable[[T], Callable[[float], T]]
) -> T:
    """Damped steps, for as long as they pay. `step` gives the new state for any length."""
    for count in range(NEWTON_STEPS):
        moved, before = step(state), residual(state)
        for length in (1.0, 0.4) if count == 0 else (1.0,):
            if residual(trial := moved(length)) < (GAIN * before if count else before):
                state = trial
                break
        if residual(state) >= 0.9 * before:
            break
    return state


def is_filled(space: NodalSpace, density: Floats, made: float) -> bool:
    """Whether the source makes so much mass that thin places have a flow that means something."""
    return made > VACUUM * typical(space, density)
