"""What is minimised, as three objects: a kinetic cost, a source and an end condition.

Each object owns its proximal step, its term in the operator of the step in Φ, its term in the dual
value, its error indicator, and the way in which its path is built. Code outside this package calls
their methods and never tests which object it has; `tests/test_architecture.py` enforces that.
"""
