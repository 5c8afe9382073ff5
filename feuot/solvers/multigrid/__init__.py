"""Multigrid for the space-time operator of ADMM's step in Φ.

    A = Dᵀ τ w r_t D + Eᵀ τ K(r_x) E, and for some models a diagonal *reaction* term in Φ itself

The penalties vary by orders of magnitude in space and time, so A has no product structure. It is
coarsened in space only, and smoothed by solving each node's whole time line exactly, which copes
with any ratio of the two terms and any degree in time.
"""
