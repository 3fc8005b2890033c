"""Speed, memory and accuracy. Run each as ``python -m benchmarks.NAME``; docs/performance.md has the figures."""

import os

# The figures are for one core, and this must come before NumPy loads.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
