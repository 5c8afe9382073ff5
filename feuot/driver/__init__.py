"""The one sequence of a solve, and the tasks that repeat it: estimates, batches and studies."""
