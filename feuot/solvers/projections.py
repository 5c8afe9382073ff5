"""Projections onto the Hamilton-Jacobi constraint a + |b|^q / q ≤ 0, at one node.

Each minimises r_t (a − z_a)² + r_x |b − z_b|². The result is a = z_a − μ/r_t and b = s z_b,
where μ ≥ 0 is the constraint's multiplier and s ≤ 1. Only |z_b|² matters.
"""

from math import exp, inf, log

from feuot.runtime.kernels import kernel
from feuot.solvers.lanes import Lanes, any_greater, larger


@kernel
def quadratic_density(z_a: Lanes, square: Lanes, r_t: Lanes, r_x: Lanes, guess: Lanes) -> Lanes:
    """μ for q = 2, where s = 1 / (1 + μ/r_x).

    It is the root of z_a − μ/r_t + s² |z_b|² / 2, or zero. That function is convex and falls,
    so Newton's method, held above max(r_t z_a, 0), climbs to the root from its first step on.
    """
    floor = larger(r_t * z_a, 0.0)
    density = larger(guess, floor)
    for _ in range(200):
        inverse = 1.0 / (r_x + density)
        pull = r_t * square * (r_x * inverse) * (r_x * inverse)
        step = (r_t * z_a - density + 0.5 * pull) / (1.0 + pull * inverse)
        moved = larger(density + step, floor)
        change = (moved - density) * inverse
        density = moved
        if not any_greater(change * change, 1e-14):  # the error left is the square of this step
            break
    return density


@kernel
def power_projection(
    z_a: float, square: float, r_t: float, r_x: float, q: float, guess: float
) -> tuple[float, float, float]:
    """μ, s and |b|^q for any q > 1, given a `guess` of |b|^q.

    β = |b| solves β + (r_t/r_x) (z_a + β^q/q) β^(q−1) = |z_b|. It can be many orders of magnitude
    below |z_b|, so Newton's method works on logarithms, inside a bracket.
    """
    if not square > 0.0:
        return max(r_t * z_a, 0.0), 1.0, square
    top = 0.5 * log(square)
    low = log(-q * z_a) / q if z_a < 0.0 else -inf
    if low >= top:
        return 0.0, 1.0, exp(q * top)
    low, high = max(low, top - 150.0), min(top, 600.0 / (2.0 * q - 1.0))
    u = min(max(log(guess) / q, low), high) if guess > 0.0 else high
    ratio = r_t / r_x
    for _ in range(100):
        size, power = exp(u), exp(q * u)
        push = ratio * power / size
        excess = max(z_a + power / q, 0.0)
        length = size + push * excess
        miss = log(length) - top
        if miss > 0.0:
            high = u
        else:
            low = u
        step = miss * length / (size + push * ((q - 1.0) * excess + power))
        if not low <= u - step <= high:
            step = u - 0.5 * (low + high)
        u -= step
        if abs(miss) < 1e-8 or high - low < 1e-14:
            break
    power = exp(q * u)
    return max(r_t * (z_a + power / q), 0.0), exp(u - top), power


@kernel
def source_root(z: float, penalty: float, alpha: float, p: float) -> float:
    """The f with sign(f) |f|^(p−1) / α + f / penalty = z: the proximal step of the source.

    In log |f| the equation is convex, so Newton's method descends from an upper bound.
    """
    if z == 0.0 or alpha == 0.0:
        return 0.0
    target = log(abs(z))
    u = min(target + log(penalty), (target + log(alpha)) / (p - 1.0))
    for _ in range(100):
        first, second = exp((p - 1.0) * u - target) / alpha, exp(u - target) / penalty
        step = log(first + second) * (first + second) / ((p - 1.0) * first + second)
        u -= step
        if abs(step) < 1e-10:
            break
    return exp(u) if z > 0.0 else -exp(u)
