"""The characteristics of a solution, and what follows from them: the path and the Monge map."""
