# DOLFINx on the site's MPI, which Spack must know as an external package. Not run.
# It needs a spack-packages that offers 0.11; see `spack versions py-fenics-dolfinx`.
spack:
  specs:
    - py-fenics-dolfinx@0.11 +petsc4py ^python@3.12: ^petsc +mumps ~complex
    - py-pip
  view: true
  concretizer:
    unify: true
