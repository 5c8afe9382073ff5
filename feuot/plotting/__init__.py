"""Figures of paths, maps, convergence and batches, drawn with Matplotlib on rank 0."""
