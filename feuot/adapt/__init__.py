"""How wrong the cost of a solution is, and why."""
