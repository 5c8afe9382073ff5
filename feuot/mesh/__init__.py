"""Meshes as plain arrays: reference cells, subdivision, shape tests and point location."""
