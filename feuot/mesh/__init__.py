"""Meshes: shapes and files, distribution over the ranks, refinement, and the search for points."""
