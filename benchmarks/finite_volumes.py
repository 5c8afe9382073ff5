"""A second solver for p = 2, on any set of voxels. It shares no code with feuot, and is slow.

It is Benamou and Brenier's iteration with two-point fluxes and one penalty. Φ lives in the voxels
at even times, and the Hamilton-Jacobi constraint half-way between those.
"""

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu


def _differences(inside: np.ndarray, h: float) -> sparse.csr_array:
    """To each voxel's neighbours, so that their squares sum to |∇Φ|²; zero at a wall."""
    count, own = inside.sum(), np.arange(inside.sum())
    numbers = np.full(np.add(inside.shape, 2), -1)
    numbers[kept := np.pad(inside, 1)] = own
    blocks = []
    for axis in range(inside.ndim):
        for side in (1, -1):
            other = np.roll(numbers, side, axis)[kept]
            chosen = sparse.csr_array(
                (np.ones(count), (own, np.where(other < 0, own, other))), (count, count)
            )
            blocks.append((chosen - sparse.eye_array(count)) / (h * 2**0.5))
    return sparse.vstack(blocks).tocsr()


def solve(
    inside: np.ndarray,
    h: float,
    mu0: np.ndarray,
    mu1: np.ndarray,
    alpha: float,
    *,
    local: bool = False,
    congestion: float = 0.0,
    steps: int = 24,
    iterations: int = 600,
) -> tuple[float, np.ndarray]:
    """The cost, and the mean source on each slice. Densities are means over voxels; α > 0."""
    gradient, count = _differences(inside, h), inside.sum()
    nodes = np.eye(steps + 1)
    rate, value = steps * np.diff(nodes, axis=0), (nodes[1:] + nodes[:-1]) / 2
    data = steps * (np.outer(mu1[inside], nodes[-1]) - np.outer(mu0[inside], nodes[0]))
    r = 0.3 * (mu0[inside] @ mu0[inside]) / mu0[inside].sum()

    shares, modes = linalg.eigh(value.T @ value, rate.T @ rate + value.T @ value)
    laplacian, unit = gradient.T @ gradient, sparse.eye_array(count)
    factors = [
        splu(((r * (1 - s) + 1e-9 + local * alpha * s) * unit + r * s * laplacian).tocsc())
        for s in shares
    ]

    def potential(right: np.ndarray) -> np.ndarray:
        right = right @ modes
        mean = right.mean(axis=0)
        rest = np.column_stack([f.solve(v) for f, v in zip(factors, (right - mean).T, strict=True)])
        return (rest - rest.mean(axis=0) + mean / (r * (1 - shares) + alpha * shares)) @ modes.T

    a, u = np.zeros((2, count, steps))  # u is μ/r
    b = np.zeros((2 * inside.ndim, count, steps))
    for _ in range(iterations):
        pull = gradient.T @ ((1 - u) * b).reshape(-1, steps)
        phi = potential(data + r * ((a - u) @ rate + pull @ value))
        in_time, in_space = phi @ rate.T, (gradient @ (phi @ value.T)).reshape(b.shape)
        a, b = 1.7 * in_time - 0.7 * a + u, 1.7 * in_space + (u - 0.7) * b
        half = (b**2).sum(axis=0) / 2
        for _ in range(4):
            excess = a - (1 + congestion * r) * u + half / (1 + u) ** 2
            u = np.maximum(u + excess / (1 + congestion * r + 2 * half / (1 + u) ** 3), 0)
        a, b = a - u, b / (1 + u)

    mu, level = r * u, (phi if local else np.tile(phi.mean(axis=0), (count, 1))) @ value.T
    running = mu * ((b * (b - 2 * in_space)).sum(axis=0) - 2 * in_time + congestion * mu)
    lagrangian = 2 * (data * phi).sum() + (running - alpha * level**2).sum()
    return float(lagrangian) * h**inside.ndim / steps, alpha * level.mean(axis=0)
