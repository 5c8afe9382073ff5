"""The cost of moving mass, μ |v|^p, and its dual: the Hamilton-Jacobi constraint on Φ."""

import numpy as np

from feuot.model.projections import FluxLaw, Law, PowerLaw, QuadraticLaw
from feuot.runtime.arrays import Floats


class KineticCost:
    """For p > 1, where the constraint is ∂tΦ + |∇Φ|^q / q ≤ 0 with q = p/(p − 1).

    Congestion puts γ μ in place of the 0.

    Attributes:
        law: The same cost as the compiled kernels take it.
    """

    def __init__(self, p: float, congestion: float = 0.0) -> None:
        self._p, self._q = p, p / (p - 1)
        self.law: Law = QuadraticLaw(p, congestion) if p == 2 else PowerLaw(p)

    def velocity(self, gradient: Floats) -> Floats:
        """v = |∇Φ|^(q−2) ∇Φ, for gradients along the last axis."""
        if self._p == 2:
            return gradient
        size = np.linalg.norm(gradient, axis=-1, keepdims=True)
        speed = np.minimum(size, 1e30 ** min(self._p - 1, 1)) ** (self._q - 1)
        return gradient * np.divide(speed, size, where=size > 0, out=0 * size)

    def excess(self, rate: Floats, steepness: Floats) -> Floats:
        """The constraint's left side, given ∂tΦ and |∇Φ|."""
        if self._q == 2:
            return rate + steepness * steepness / 2
        return rate + np.minimum(steepness, 1e200 ** (1 / self._q)) ** self._q / self._q

    def dual_term(self, square: Floats) -> Floats:
        """p |∇Φ|^q / q, given |∇Φ|²: what a unit of mass loses in Kantorovich's value."""
        if self._q == 2:
            return self._p / 2 * square
        return self._p / self._q * np.minimum(square, 1e200 ** (1 / self._q)) ** (self._q / 2)

    def second_order(self, square: Floats, change: Floats) -> Floats:
        """About what `dual_term` gains if a change of ∇Φ, of this square, takes either sign."""
        return self._q / 2 * self.dual_term(square + change) * change / (square + change + 1e-300)

    def feasible(
        self, density: Floats, rate: Floats, steepness: Floats, length: float
    ) -> tuple[Floats, Floats, Floats]:
        """The mobility |m|/|∇Φ|, a feasible ∂tΦ and |v|^p that go with μ, ∂tΦ and |∇Φ|."""
        if self._q == 2:
            return density, np.minimum(rate, -(steepness**2) / 2), steepness**2
        with np.errstate(over="ignore"):
            # Where no mass holds Φ to the constraint, it may be steeper than any mass moves.
            power = np.minimum(steepness**self._q, 1e3 * length**self._p)
        mobility = np.divide(density * power, steepness**2, where=steepness > 1e-100, out=0 * power)
        return mobility, np.minimum(rate, -power / self._q), power


class FluxCost(KineticCost):
    """For p = 1, where the constraint is |∇Φ| ≤ 1 and its multiplier the size of the flux."""

    def __init__(self) -> None:
        self._p, self._q = 1.0, 2.0  # as |∇Φ|² / 2 ≤ 1/2, the constraint has a dual term too
        self.law = FluxLaw(1.0)

    def velocity(self, gradient: Floats) -> Floats:
        """The flux's direction; its speed is not determined."""
        return gradient

    def excess(self, rate: Floats, steepness: Floats) -> Floats:
        """See `KineticCost`."""
        return steepness - 1.0

    def feasible(
        self, density: Floats, rate: Floats, steepness: Floats, length: float
    ) -> tuple[Floats, Floats, Floats]:
        """See `KineticCost`."""
        return density, 0 * rate, np.ones_like(rate)
