import feuot  # noqa: F401  (loads MPI before any module here imports DOLFINx)
