# DOLFINx from conda-forge. Not run. From the repository's root:
#   conda env create -f docs/cluster/environment.yml && conda activate feuot
#   pip install --no-deps .
name: feuot
channels: [conda-forge]
dependencies:
  - python>=3.12
  - fenics-dolfinx=0.11
  - petsc=*=real*
  - petsc4py
  - mpich
  - c-compiler
  - pip
  - pip:
      - -r ../../requirements/site.txt
