"""The contract between the models and the fused kernel of `solvers/node_pass.py`."""

from typing import NamedTuple

from feuot.runtime.arrays import Floats


class NodeTerms(NamedTuple):
    """The coefficients of the terms that the kernel adds to the paper's model; zero if absent.

    Attributes:
        reaction: κ at each owned node, for a source κ Φ. Empty if there is none.
        even_potential: The Φ₀(t) about which a source α μ Φ is split, shape (1, padded slices).
        growth: α, for a source α μ Φ.
        congestion: γ.
    """

    reaction: Floats
    even_potential: Floats
    growth: float = 0.0
    congestion: float = 0.0


class NodeSums(NamedTuple):
    """The integrals over space that the kernel returns, with one entry for each slice.

    Attributes:
        action: ∫ μ |b|^q, which is ∫ μ |v|^p and for a source α μ Φ includes its cost.
        pairing: ∫ μ ∂tΦ + m·∇Φ.
        split: The squared distance of the split variables (a, b) from the derivatives of Φ.
        source_cost: ∫ κ Φ² or ∫ α μ Φ².
        source_rate: ∫ κ Φ or ∫ α μ Φ.
        crowding: ∫ μ², if there is congestion.
    """

    action: Floats
    pairing: Floats
    split: Floats
    source_cost: Floats
    source_rate: Floats
    crowding: Floats
