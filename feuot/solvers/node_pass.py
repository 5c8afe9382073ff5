"""The pointwise half of an iteration, fused into one pass over the nodes.

At each node and slice, with d the differences of Φ along the node's edges:

    z_a = ρ ∂tΦ + (1 − ρ) a + μ/r_t         z_b = ρ d + (1 − ρ) b + m/r_x
    (a, b) = projection of (z_a, z_b)       (μ, m) = (r_t, r_x) · ((z_a, z_b) − (a, b))

The flux is parallel to b, m = η b, so only the mobility η is stored; for p = 2 it equals μ.
The same pass adds the node's share to the next residual of the continuity equation.

A proportional source adds α c²/2 to the constraint, where c, the `level`, stands for Φ. For any
Φ₀(t), that is the same constraint as

    (a + α Φ₀ (c − Φ₀/2)) + α (c − Φ₀)²/2 + |b|²/2 ≤ 0,

so the first bracket is projected in place of a, and √α (c − Φ₀) as one more component of b. With
the `even_potential` for Φ₀, the growth that all mass shares no longer counts as speed. It
has no bound where α or one mass tends to zero, and would hide the transport from the penalties.
"""

import numpy as np

from feuot.fem.patches import PatchArrays
from feuot.fem.state import Penalties, Pointwise
from feuot.models.node_terms import NodeSums, NodeTerms
from feuot.models.projections import Law, project
from feuot.runtime.arrays import LANES, Floats
from feuot.runtime.jit import kernel
from feuot.runtime.lanes import larger, load, prefetch, store

ACTION, PAIRING, SPLIT, SOURCE_COST, SOURCE_RATE, CROWDING = range(len(NodeSums._fields))
"""The rows of the sums over space, in the order of `NodeSums`."""

AHEAD = np.uint64(32)
"""The pass waits on memory, so it prefetches the rows of the edge that comes so many later."""


@kernel
def update_nodes(
    patches: PatchArrays,
    weights: Floats,
    penalties: Penalties,
    state: Pointwise,
    values: Floats,
    rates: Floats,
    residual: Floats,
    sums: Floats,
    scratch: Floats,
    law: Law,
    terms: NodeTerms,
    relaxation: float,
) -> None:
    """Relax, project, update the multipliers, and form the next residual, node by node.

    Args:
        patches: The nodes' gradient forms.
        weights: The nodes' quadrature weights.
        penalties: r_t and r_x.
        state: The multipliers and split variables; updated in place.
        values: Φ at the slices, halo included.
        rates: ∂tΦ + α Φ₀ Φ at the slices; replaced by the residual's factor of the same in ψ.
        residual: The residual's factor of ψ, halo included; added to.
        sums: The rows of `NodeSums`, shape (sums, padded slices); added to.
        scratch: Shape (most edges of a node, 4 LANES).
        law: The kinetic cost.
        terms: The coefficients of the source and of congestion.
        relaxation: ρ.
    """
    edge_start, neighbours, entry_start, columns, entries = patches
    density, mobility, rate, speed_power, slope, level = state
    d_at, z_at, form_d_at, form_z_at = 0, LANES, 2 * LANES, 3 * LANES
    entry_end, last_edge = entry_start[1:], np.uint64(len(neighbours) - 1)
    for node in range(len(weights)):
        first, end = edge_start[node], edge_start[node + 1]
        weight = weights[node]
        for n in range(0, values.shape[1], LANES):
            r_t, r_x = load(penalties.in_time, node, n), load(penalties.in_space, node, n)
            centre = load(values, node, n)
            carry = 1.0 - relaxation + load(mobility, node, n) / r_x
            for edge in range(first, end):
                j = edge - first
                d = load(values, neighbours[edge], n) - centre
                store(scratch, j, d_at, d)
                store(scratch, j, z_at, relaxation * d + carry * load(slope, edge, n))

            zero = 0.0 * r_x
            square = zero
            for edge in range(first, end):
                j = edge - first
                form_d = form_z = zero
                coming = neighbours[min(edge + AHEAD, last_edge)]
                prefetch(slope, edge + AHEAD, n)
                prefetch(values, coming, n)
                prefetch(residual, coming, n)
                for entry in range(entry_start[edge], entry_end[edge]):
                    form_d += entries[entry] * load(scratch, columns[entry], d_at)
                    form_z += entries[entry] * load(scratch, columns[entry], z_at)
                store(scratch, j, form_d_at, form_d)
                store(scratch, j, form_z_at, form_z)
                square += form_z * load(scratch, j, z_at)
            square, z_c, even = larger(square, 0.0), zero, zero
            phi_t, mu, a = load(rates, node, n), load(density, node, n), load(rate, node, n)
            z_a = relaxation * phi_t + (1.0 - relaxation) * a + mu / r_t
            if terms.growth:
                even, c = load(terms.even_potential, 0, n), load(level, node, n)
                z_c = relaxation * (centre - even) + carry * (c - even)
                z_a += terms.growth * even * ((1.0 - relaxation) * c - 0.5 * even)
                square += terms.growth * z_c * z_c

            guess = (mu, load(speed_power, node, n))
            mu, eta, a, shrink, power = project(law, (z_a, square), (r_t, r_x), guess)
            store(density, node, n, mu)
            store(mobility, node, n, eta)
            if terms.growth:
                a += 0.5 * terms.growth * even * even
                store(rate, node, n, a - terms.growth * even * (even + shrink * z_c))
            else:
                store(rate, node, n, a)
            store(speed_power, node, n, power)
            store(rates, node, n, weight * (r_t * (a - phi_t) - mu))

            outflow = work = split = zero
            for edge in range(first, end):
                j = edge - first
                b, d = shrink * load(scratch, j, z_at), load(scratch, j, d_at)
                form_b, form_d = shrink * load(scratch, j, form_z_at), load(scratch, j, form_d_at)
                store(slope, edge, n, b)
                flow = weight * (r_x * (form_b - form_d) - eta * form_b)
                far = neighbours[edge]
                store(residual, far, n, load(residual, far, n) + flow)
                outflow += flow
                work += d * form_b
                split += (b - d) * (form_b - form_d)
            if terms.growth:
                relative, scale = shrink * z_c, weight * terms.growth
                c = even + relative
                store(level, node, n, c)
                outflow += scale * (mu * relative - r_x * (c - centre))
                work += terms.growth * centre * relative
                power += terms.growth * even * (c + relative)
                split += terms.growth * (c - centre) * (c - centre)
                store(sums, SOURCE_COST, n, load(sums, SOURCE_COST, n) + scale * mu * c * c)
                store(sums, SOURCE_RATE, n, load(sums, SOURCE_RATE, n) + scale * mu * c)
            if len(terms.reaction):
                made = weight * terms.reaction[node] * centre
                outflow += made
                store(sums, SOURCE_COST, n, load(sums, SOURCE_COST, n) + made * centre)
                store(sums, SOURCE_RATE, n, load(sums, SOURCE_RATE, n) + made)
            if terms.congestion:
                store(sums, CROWDING, n, load(sums, CROWDING, n) + weight * mu * mu)
            store(residual, node, n, load(residual, node, n) - outflow)

            split = r_x * split + r_t * (a - phi_t) * (a - phi_t)
            store(sums, ACTION, n, load(sums, ACTION, n) + weight * mu * power)
            store(sums, PAIRING, n, load(sums, PAIRING, n) + weight * (mu * phi_t + eta * work))
            store(sums, SPLIT, n, load(sums, SPLIT, n) + weight * split)
