"""Run one with `python -m tests.benchmarks.NAME`, on an idle machine. pytest runs none of them."""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"
