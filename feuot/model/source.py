"""The cost of making mass, |f|^p / α for a unit of volume and time, and its dual."""

from dataclasses import dataclass
from math import exp, log
from typing import ClassVar

import numpy as np

from feuot.runtime.arrays import Floats
from feuot.runtime.jit import kernel


@kernel
def _proximal(z: Floats, penalty: float, alpha: float, p: float) -> Floats:
    """In log |f| the equation is convex, so Newton's method descends from an upper bound."""
    source = np.zeros_like(z)
    for n in range(len(z)):
        if z[n] == 0.0:
            continue
        target = log(abs(z[n]))
        u = min(target + log(penalty), (target + log(alpha)) / (p - 1.0))
        for _ in range(100):
            first, second = exp((p - 1.0) * u - target) / alpha, exp(u - target) / penalty
            step = log(first + second) * (first + second) / ((p - 1.0) * first + second)
            u -= step
            if abs(step) < 1e-10:
                break
        source[n] = exp(u) if z[n] > 0.0 else -exp(u)
    return source


@dataclass(frozen=True)
class UniformSource:
    """The paper's source f(t), the same at every point. It answers to Φ̄, the mean of Φ."""

    p: float
    alpha: float
    is_uniform: ClassVar[bool] = True

    @property
    def local_rate(self) -> float:
        """α, if the source at each point is α Φ there."""
        return 0.0

    @property
    def growth_rate(self) -> float:
        """α, if it is α μ Φ."""
        return 0.0

    def least_cost(self, first: float, second: float) -> float:
        """For a `growth_rate`: what it costs at least to turn the one mass into the other.

        It is a little less, because errors are measured against the rest of the cost, and that
        must not vanish if one density is a multiple of the other.
        """
        return 0.999 * 4 * float(second**0.5 - first**0.5) ** 2 / self.growth_rate

    @property
    def is_free(self) -> bool:
        """Whether f is an unknown. For α = 0 and for p = 1 the masses fix it."""
        return self.alpha > 0 and self.p > 1

    @property
    def is_linear(self) -> bool:
        """Whether f is proportional to Φ̄."""
        return self.p == 2

    def cost(self, source: Floats) -> Floats:
        """|f|^p / α."""
        return np.abs(source) ** self.p / self.alpha if self.alpha > 0 else 0 * source

    def potential(self, source: Floats) -> Floats:
        """The Φ̄ that drives this f: sign(f) |f|^(p−1) / α."""
        return np.sign(source) * np.abs(source) ** (self.p - 1) / self.alpha

    def stiffness(self, source: Floats) -> Floats:
        """|f| times the derivative of `potential`, which stays finite at f = 0."""
        return (self.p - 1) * np.abs(self.potential(source))

    def driven(self, potential: Floats) -> Floats:
        """The inverse of `potential`, for a free source: f = sign(Φ̄) |α Φ̄|^(q−1)."""
        return np.sign(potential) * np.abs(self.alpha * potential) ** (1 / (self.p - 1))

    def dual_term(self, potential: Floats) -> Floats:
        """What Kantorovich's value loses to the source: p |α Φ̄|^q / (q α)."""
        if not self.is_free:
            return 0 * potential
        with np.errstate(over="ignore"):
            return (self.p - 1) * self.cost(self.driven(potential))

    def carrier(self, flux: float) -> float:
        """About the μ that minimises |m|^p / μ^(p−1) plus the cost of making and removing it."""
        if not self.is_free:
            return 0.0
        power = 1 / (2 * self.p - 1)
        return float(self.alpha**power * (flux / 3) ** (self.p * power))

    def proximal(self, z: Floats, penalty: float) -> Floats:
        """The f with `potential`(f) + f / `penalty` = z."""
        return _proximal(z, penalty, self.alpha, self.p)


class LocalSource(UniformSource):
    """f(t, x) = α Φ, for p = 2 (Lee, Lai, Li and Osher). Its mean is a uniform source."""

    is_uniform = False

    @property
    def local_rate(self) -> float:
        """See `UniformSource`."""
        return self.alpha

    def carrier(self, flux: float) -> float:
        """It makes mass where that is wanted."""
        return 0.0


class ProportionalSource(UniformSource):
    """g = α μ Φ, at the cost g² / (α μ): Wasserstein-Fisher-Rao. Nothing of it is uniform.

    √α Φ is one more component of the velocity, so the kinetic cost's projection serves.
    """

    is_uniform = False

    @property
    def is_free(self) -> bool:
        """See `UniformSource`."""
        return False

    @property
    def growth_rate(self) -> float:
        """See `UniformSource`."""
        return self.alpha


SOURCES = {"uniform": UniformSource, "local": LocalSource, "proportional": ProportionalSource}
