"""The exponential and the logarithm of `Lanes`. LLVM would call libm once for each lane."""

import math

from feuot.runtime.jit import inlined
from feuot.runtime.lanes import (
    Lanes,
    binary_exponent,
    larger,
    rounded_product,
    smaller,
    times_power_of_two,
)

_LN2 = math.log(2)
_EXP_SERIES = tuple((1 / math.factorial(n), 1 / math.factorial(n + 1)) for n in range(12, -1, -2))
_ARTANH_SERIES = tuple((2 / n, 2 / (n + 2)) for n in range(17, 0, -4))


@inlined
def _series(pairs: tuple[tuple[float, float], ...], x: Lanes) -> Lanes:
    """Horner's rule in x², which halves the chain of operations that wait for each other."""
    square, total = x * x, 0.0 * x
    for even, odd in pairs:
        total = total * square + (odd * x + even)
    return total


@inlined
def exp(x: Lanes) -> Lanes:
    """The exponential, to about 1e-16 (1 + |x|) relatively; x is clipped to ±700."""
    x = smaller(larger(x, -700.0), 700.0)
    doublings = rounded_product(x, 1 / _LN2)
    return times_power_of_two(_series(_EXP_SERIES, x - _LN2 * doublings), doublings)


@inlined
def log(x: Lanes) -> Lanes:
    """The natural logarithm, for x between 1e-307 and 1e307."""
    doublings = binary_exponent(x, math.sqrt(2.0))
    rest = times_power_of_two(x, 0.0 - doublings)
    s = (rest - 1.0) / (rest + 1.0)
    return _LN2 * doublings + s * _series(_ARTANH_SERIES, s * s)
