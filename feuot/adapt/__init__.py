"""Error indicators for the cost, and the choice of the next level of adaptive refinement."""
