"""Speed, memory and accuracy, as ratios within one run: `python -m benchmarks [NAME ...]`."""

import os

for _name in ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(_name, "1")
