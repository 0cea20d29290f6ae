"""Products of a CSR matrix with a narrow dense one, several times faster than SciPy's."""

from typing import Any

import numba
import numpy as np

_compiled = numba.njit(cache=True, nogil=True, fastmath={"reassoc", "contract"})


@_compiled
def times(starts: Any, columns: Any, cells: Any, weights: Any) -> np.ndarray:
    product = np.zeros((len(starts) - 1, weights.shape[1]))
    for row, total in enumerate(product):
        at, end = np.uint64(starts[row]), np.uint64(starts[row + 1])
        # Two cells at a time halve the writes.
        while at + np.uint64(1) < end:
            after = at + np.uint64(1)
            first, second = weights[np.uint64(columns[at])], weights[np.uint64(columns[after])]
            a, b = cells[at], cells[after]
            for k in range(len(total)):
                total[k] += a * first[k] + b * second[k]
            at += np.uint64(2)
        if at < end:
            total += cells[at] * weights[columns[at]]
    return product
