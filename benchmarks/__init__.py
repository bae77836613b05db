"""Speed of spinlib against other programs: run ``python -m benchmarks [names]``."""

import os

# One thread on both sides of every ratio. NumPy reads these when it is first imported.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
