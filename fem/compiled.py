"""How the hot loops are compiled.

Numba renews a cached function only when its own file changes. After editing a function that another
file calls, delete the `__pycache__` folders.
"""

import numba
import numpy as np

# Kernels allocate nothing, so reference counts (_nrt) would only cost time on every array view.
# There are no fast-math flags: with them, freshly compiled and cached code round differently, and
# a resumed ensemble would not end on the same bits.
kernel = numba.njit(cache=True, error_model="numpy", _nrt=False)
inline = numba.njit(inline="always", error_model="numpy")

# Unsigned indices spare Numba's test for negative ones, which would stop vectorisation.
index = np.uint64
