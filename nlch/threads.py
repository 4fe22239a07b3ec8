"""Ranks are the unit of parallel work, so each keeps to one thread."""

ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""For the environment. It takes effect only before the libraries load."""
