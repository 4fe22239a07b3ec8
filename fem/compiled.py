"""How the hot loops are compiled.

Numba renews a cached function only when its own file changes. After editing a function that another
file calls, delete the `__pycache__` folders.
"""

import numba
import numpy as np

# Kernels allocate nothing, so reference counts (_nrt) would only cost time on every array view.
# The chosen fast-math flags allow fused and reordered sums, yet keep NaN and infinity.
kernel = numba.njit(
    cache=True, fastmath={"contract", "reassoc", "nsz"}, error_model="numpy", _nrt=False
)
inline = numba.njit(inline="always", error_model="numpy")

# Unsigned indices spare Numba's test for negative ones, which would stop vectorisation.
index = np.uint64
