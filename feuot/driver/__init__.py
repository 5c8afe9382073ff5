"""The sequence of a solve, and the tasks that repeat it: refinement, batches, losses, studies."""
