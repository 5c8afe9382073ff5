"""docs/method.md in dense NumPy, for triangles. It imports nothing of feuot's."""

import numpy as np
from numpy.polynomial import Legendre, Polynomial
from scipy.optimize import brentq, fsolve, minimize


def time_matrices(breaks, degrees):
    """τ, E and D."""
    tau, (E, D), first = [], np.zeros((2, sum(degrees), sum(degrees) + 1)), 0
    for start, end, k in zip(breaks[:-1], breaks[1:], degrees, strict=True):
        gauss, weights = np.polynomial.legendre.leggauss(k)
        lobatto = [-1, *Legendre.basis(k).deriv().roots().real, 1]
        for j, values in enumerate(np.eye(k + 1)):
            basis = Polynomial.fit(lobatto, values, k)
            E[first : first + k, first + j] = basis(gauss)
            D[first : first + k, first + j] = basis.deriv()(gauss) * 2 / (end - start)
        tau += list(weights * (end - start) / 2)
        first += k
    return np.array(tau), E, D


class Plain:
    """Arrays are indexed by node i or corner c, then by slice n or time node j, then by axis x."""

    def __init__(self, points, triangles, breaks, degrees, loads, p, alpha):
        self.tau, self.E, self.D = time_matrices(breaks, degrees)
        self.p, self.q, self.alpha = p, p / (p - 1), alpha
        self.node = triangles.ravel()
        self.G, self.omega = np.zeros((len(self.node), len(points), 2)), np.zeros(len(self.node))
        for number, triangle in enumerate(triangles):
            affine, corners = np.c_[points[triangle], np.ones(3)], slice(3 * number, 3 * number + 3)
            self.G[corners, triangle] = np.linalg.inv(affine)[:2].T
            self.omega[corners] = abs(np.linalg.det(affine)) / 6
        self.w = np.bincount(self.node, self.omega)
        self.g = np.zeros((len(points), len(self.tau) + 1))
        self.g[:, 0], self.g[:, -1] = -loads[0], loads[1]

    def gradient(self, phi):
        return np.einsum("cix,in->cnx", self.G, phi @ self.E.T)

    def length(self, b):
        """|b| at the nodes."""
        squares = self.omega[:, None] * (b**2).sum(axis=2)
        sums = np.array([np.bincount(self.node, column) for column in squares.T]).T
        return np.sqrt(sums / self.w[:, None])

    def tested(self, mu, m, f):
        """K(μ, m, f), so that the continuity equation reads g = K."""
        at_slices = np.einsum("c,cix,cnx->in", self.omega, self.G, m) + np.outer(self.w, f)
        return self.w[:, None] * mu * self.tau @ self.D + at_slices * self.tau @ self.E

    def project(self, z_a, z_b, r_t, r_x):
        """(a, b) and their multipliers (μ, m)."""
        q, size = self.q, self.length(z_b)
        shrink = np.ones_like(z_a)
        for at in zip(*np.nonzero(z_a + size**q / q > 0), strict=True):

            def slope(beta, at=at):
                excess = max(z_a[at] + beta**q / q, 0)
                return r_t[at] * excess * beta ** (q - 1) + r_x[at] * (beta - size[at])

            shrink[at] = brentq(slope, 0, size[at], xtol=1e-16) / size[at]
        a, b = np.minimum(z_a, -((shrink * size) ** q) / q), shrink[self.node, :, None] * z_b
        return a, b, r_t * (z_a - a), r_x[self.node, :, None] * (z_b - b)

    def drive(self, f):
        return np.sign(f) * np.abs(f) ** (self.p - 1) / self.alpha

    def admm(self, phi, a, b, mu, m, f, c, r_t, r_x, rho=1.8):
        """Φ, μ, m and f after one iteration."""
        w, tau, E, D, r_c = self.w, self.tau, self.E, self.D, r_x[self.node, :, None]
        sigma = 0.5 * w.sum() / (w @ (1 / r_t))
        penalty = D.T * tau * sigma @ D
        residual = self.g - self.tested(
            mu + r_t * (phi @ D.T - a), m + r_c * (self.gradient(phi) - b), f
        )
        residual -= np.outer(w, penalty @ (w @ phi / w.sum() - c))
        units = np.eye(phi.size).reshape(-1, *phi.shape)
        A = [self.tested((r_t + sigma) * (e @ D.T), r_c * self.gradient(e), 0 * f) for e in units]
        step = np.linalg.lstsq(np.reshape(A, (phi.size, -1)), residual.ravel(), rcond=1e-12)[0]
        phi = phi + step.reshape(phi.shape)

        z_a = rho * phi @ D.T + (1 - rho) * a + mu / r_t
        z_b = rho * self.gradient(phi) + (1 - rho) * b + m / r_c
        _, _, mu, m = self.project(z_a, z_b, r_t, r_x)

        z_c = rho * w @ phi / w.sum() + (1 - rho) * c

        def equations(unknowns):
            new_c, new_f = np.split(unknowns, [len(c)])
            balance = penalty @ (new_c - z_c) + (new_f - f) * tau @ E
            return [*balance, *(self.drive(new_f) - E @ new_c)]

        c, f = np.split(fsolve(equations, [*c, *f], xtol=1e-13, full_output=True)[0], [len(c)])
        return phi + tau @ E @ (c - w @ phi / w.sum()), mu, m, f

    def chambolle_pock(self, phi, mu, m, f, before, tau1, tau2):
        """The same on a domain of volume 1; `before` is the previous (μ, m, f)."""
        extrapolated = (2 * new - old for new, old in zip((mu, m, f), before, strict=True))
        lumped = np.outer(self.w, self.tau @ self.E)
        phi = phi + tau2 * (self.g - self.tested(*extrapolated)) / lumped
        z_a, z_b, r = phi @ self.D.T + mu / tau1, self.gradient(phi) + m / tau1, tau1 + 0 * mu
        _, _, mu, m = self.project(z_a, z_b, r, r)
        z = self.E @ (self.w @ phi) + f / tau1
        f = [brentq(lambda x, z=z: self.drive(x) + x / tau1 - z, -1e3, 1e3, xtol=1e-16) for z in z]
        return phi, mu, m, np.array(f)

    def optimum(self):
        """The cost, from the dual problem by sequential quadratic programming."""
        q, volume = self.q, self.w.sum()

        def objective(x):
            mean = self.E @ (self.w @ x.reshape(self.g.shape)) / volume
            return (
                volume / (q * self.alpha) * self.tau @ abs(self.alpha * mean) ** q
                - self.g.ravel() @ x
            )

        def slack(x):
            phi = x.reshape(self.g.shape)
            return -(phi @ self.D.T + self.length(self.gradient(phi)) ** q / q).ravel()

        found = minimize(
            objective,
            np.zeros(self.g.size),
            method="SLSQP",
            constraints={"type": "ineq", "fun": slack},
            options={"ftol": 1e-13, "maxiter": 500},
        )
        assert slack(found.x).min() > -1e-8
        return -self.p * found.fun
