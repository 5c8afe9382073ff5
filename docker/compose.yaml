# From the repository's root, `make docker-demos` and `make docker-solve` run these services as
# the caller. Results appear in docker/output.
x-feuot: &feuot
  image: feuot
  build:
    context: ..
    dockerfile: docker/Dockerfile
    args:
      BASE: ${BASE:-debian:trixie-slim}
  user: ${CALLER:?set CALLER to user:group, as the Makefile does}
  volumes:
    - ./output:/data
  shm_size: 1gb # MPI's ranks talk through shared memory
  init: true

services:
  demos:
    <<: *feuot
    command: feuot demo shapes ball sphere obstacle refraction hyperbolic terrain cortex -o /data
  solve:
    <<: *feuot
    entrypoint: mpiexec -n ${RANKS:-2} feuot solve
    command: --mesh ellipse:2,1 --mu0 "1 + x^2" --mu1 "2*exp(-4*r^2)" -o ellipse --overwrite
