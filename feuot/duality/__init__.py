"""Proved bounds on the cost for p = 2: Kantorovich's value from below, and a plan from above.

Both come from one function of space, φ = Φ(s), at the time s at which the source turns from making
mass to removing it. They use a regular grid of their own. `docs/bounds.md` has the proof.
"""
