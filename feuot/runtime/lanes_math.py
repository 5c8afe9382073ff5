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
_EXP_SERIES = tuple(1 / math.factorial(n) for n in range(12, -1, -1))
_ARTANH_SERIES = tuple(2 / n for n in range(19, 0, -2))


@inlined
def exp(x: Lanes) -> Lanes:
    """To about 1e-16 (1 + |x|), relatively; x is clipped to ±700."""
    x = smaller(larger(x, -700.0), 700.0)
    doublings = rounded_product(x, 1 / _LN2)
    rest, total = x - _LN2 * doublings, 0.0 * x
    for coefficient in _EXP_SERIES:
        total = total * rest + coefficient
    return times_power_of_two(total, doublings)


@inlined
def log(x: Lanes) -> Lanes:
    """For x between 1e-307 and 1e307."""
    doublings = binary_exponent(x, math.sqrt(2.0))
    rest = times_power_of_two(x, 0.0 - doublings)
    s = (rest - 1.0) / (rest + 1.0)
    square, total = s * s, 0.0 * s
    for coefficient in _ARTANH_SERIES:
        total = total * square + coefficient
    return _LN2 * doublings + s * total
