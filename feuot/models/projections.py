"""Projections onto the Hamilton-Jacobi constraint a + |b|^q / q ≤ 0, at one node.

Each minimises r_t (a − z_a)² + r_x |b − z_b|². The result is a = z_a − μ/r_t and b = s z_b,
where μ ≥ 0 is the constraint's multiplier and s ≤ 1. Only |z_b|² matters.
"""

from typing import Any, NamedTuple

from numba.extending import overload

from feuot.runtime.jit import OPTIONS
from feuot.runtime.lanes import Lanes, any_greater, choose, larger, root_of_larger, smaller
from feuot.runtime.lanes_math import exp, log


class QuadraticLaw(NamedTuple):
    """p = 2. Numba tells laws apart by their types, and compiles a kernel once for each."""

    p: float
    congestion: float


class PowerLaw(NamedTuple):
    """Any p > 1 other than 2."""

    p: float


class FluxLaw(NamedTuple):
    """p = 1, whose constraint is |b| ≤ 1."""

    p: float


type Law = QuadraticLaw | PowerLaw | FluxLaw
type Pair = tuple[Lanes, Lanes]
type Projected = tuple[Lanes, Lanes, Lanes, Lanes, Lanes]


def project(law: Law, point: Pair, penalties: Pair, guess: Pair) -> Projected:
    """Project one node's lanes onto the Hamilton-Jacobi constraint.

    Args:
        law: Chooses one of the three functions below, when the calling kernel is compiled.
        point: z_a and |z_b|².
        penalties: r_t and r_x.
        guess: Earlier values of μ and |b|^q.

    Returns:
        μ, the mobility |m|/|b|, a, the factor s, and |b|^q.
    """
    raise TypeError("only kernels can call this")


def square_speed(law: Law, power: Lanes) -> Lanes:
    """|v|² from |v|^p."""
    raise TypeError("only kernels can call this")


def dual_term(law: Law, square: Lanes) -> Lanes:
    """p |∇Φ|^q / q from |∇Φ|², for kernels; `KineticCost.dual_term` is the same for arrays."""
    raise TypeError("only kernels can call this")


def _quadratic(law: Law, point: Pair, penalties: Pair, guess: Pair) -> Projected:
    """For q = 2, s = 1 / (1 + μ/r_x).

    μ is the root of z_a − μ/r_t − γ μ + s² |z_b|² / 2, or zero. That function is convex and falls,
    so Newton's method, held above its root for z_b = 0, rises to the root from its first step on.
    """
    (z_a, square), (r_t, r_x) = point, penalties
    crowded = r_t / (1.0 + law.congestion * r_t) if law.congestion else r_t  # type: ignore[union-attr]
    floor = larger(crowded * z_a, 0.0)
    density = larger(guess[0], floor)
    for _ in range(200):
        inverse = 1.0 / (r_x + density)
        pull = crowded * square * (r_x * inverse) * (r_x * inverse)
        step = (crowded * z_a - density + 0.5 * pull) / (1.0 + pull * inverse)
        moved = larger(density + step, floor)
        change = (moved - density) * inverse
        density = moved
        if not any_greater(change * change, 1e-14):  # the error left is the square of this step
            break
    shrink = r_x / (r_x + density)
    return density, density, z_a - density / r_t, shrink, shrink * shrink * square


def _power(law: Law, point: Pair, penalties: Pair, guess: Pair) -> Projected:
    """β = |b| solves β + (r_t/r_x) (z_a + β^q/q) β^(q−1) = |z_b|.

    It can be many orders of magnitude below |z_b|, so Newton's method works on u = log β, inside
    a bracket. That closes on log |z_b| where the constraint is slack.
    """
    (z_a, square), (r_t, r_x) = point, penalties
    q, ratio = law.p / (law.p - 1.0), r_t / r_x
    top = 0.5 * log(larger(square, 1e-300))
    high = smaller(top, 600.0 / (2.0 * q - 1.0))
    low = smaller(larger(log(larger(-q * z_a, 1e-300)) / q, top - 150.0), high)
    low = choose(0.0, z_a, low, top - 150.0)
    u = choose(guess[1], 0.0, smaller(larger(log(larger(guess[1], 1e-300)) / q, low), high), high)
    for _ in range(100):
        power, push = exp(q * u), ratio * exp((q - 2.0) * u)
        excess = larger(z_a + power / q, 0.0)
        growth = 1.0 + push * excess
        miss = u + log(growth) - top
        high, low = choose(miss, 0.0, u, high), choose(miss, 0.0, low, u)
        moved = u - miss * growth / (1.0 + push * ((q - 1.0) * excess + power))
        u = choose(larger(low - moved, moved - high), 1e-14, 0.5 * (low + high), moved)
        if not any_greater(choose(high - low, 1e-14, miss * miss, 0.0), 1e-13):
            break
    power, shrink = exp(q * u), exp(smaller(u - top, 0.0))
    density = larger(r_t * (z_a + power / q), 0.0)
    return density, r_x * (1.0 / shrink - 1.0), z_a - density / r_t, shrink, power


def _flux(law: Law, point: Pair, penalties: Pair, guess: Pair) -> Projected:
    """The projection onto |b| ≤ 1, whose multiplier is the size of the flux."""
    length = root_of_larger(point[1], 1.0)
    flux, zero = penalties[1] * (length - 1.0), 0.0 * length
    return flux, flux, zero, 1.0 / length, zero + 1.0


def _projection_of(law: Law, point: Pair, penalties: Pair, guess: Pair) -> Any:
    kind = getattr(law, "instance_class", None)
    return _quadratic if kind is QuadraticLaw else _flux if kind is FluxLaw else _power


def _square_speed_of(law: Any, power: Any) -> Any:
    if law.instance_class is PowerLaw:
        return lambda law, power: exp(2.0 / law.p * log(power))
    return lambda law, power: power


def _dual_term_of(law: Any, square: Any) -> Any:
    if law.instance_class is not PowerLaw:
        return lambda law, square: law.p / 2.0 * square
    return lambda law, square: (
        (law.p - 1.0)
        * exp(smaller(law.p / (2.0 * law.p - 2.0) * log(larger(square, 1e-300)), 230.0))
    )


overload(dual_term, jit_options=OPTIONS, strict=False)(_dual_term_of)
overload(project, jit_options=OPTIONS | {"forceinline": True}, strict=False)(_projection_of)
overload(square_speed, jit_options=OPTIONS, strict=False)(_square_speed_of)
