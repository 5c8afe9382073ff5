"""The Monge map of a solution for p = 2, and the equations that it must satisfy."""
